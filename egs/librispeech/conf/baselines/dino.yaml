# DINO with two long and two short crops, and a head scaled to a small corpus.
base: ../short.yaml
objective: {type: dino, local_crops: 2, local_seconds: 0.8, hidden_dim: 256, projection_dim: 64, prototypes: 1024, tau: 0.95}
train: {clip_norm: 3}
