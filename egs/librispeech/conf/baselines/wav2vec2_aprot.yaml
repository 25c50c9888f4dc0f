# The same frames and head as wav2vec2.yaml, trained by AProt.
base: ../wav2vec2.yaml
objective: {type: aprot}
