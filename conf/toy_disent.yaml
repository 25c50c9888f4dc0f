# Disent on the toy corpus and its cartoon faces: a smoke test. See docs/background/baselines.md.
base: toy.yaml
encoder: {type: framewise, channels: 64, hidden_dim: 64, embedding_dim: 32, input_norm: level}
objective: {type: disent, hidden_dim: 32}
