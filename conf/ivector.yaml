# The i-vector at the sizes of Kaldi's VoxCeleb recipe, which are the defaults, spelt out. See docs/background/baselines.md.
fbank: {num_mel_bins: 30, window_type: povey, high_freq: -400, snip_edges: false}
encoder: {type: ivector, components: 2048, embedding_dim: 400, cepstra: 24, speech_detector: energy}
objective: {type: em, diagonal_iterations: 4, full_iterations: 4, iterations: 5, utterances: 100000}
augment: {policy: none}
