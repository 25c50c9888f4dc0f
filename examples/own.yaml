# The objective and the encoder beside this file, on the toy corpus.
base: toy
objective: {type: "vicreg:VicReg", projection_dim: 32}
encoder: {type: "waveform_encoder:LearnedFilters", channels: 32, embedding_dim: 32}
