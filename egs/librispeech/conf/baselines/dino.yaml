# DINO with two long and two short crops, and a head scaled to a small corpus. Without DINOv2's centring and diversity,
# the teacher uses a few dozen of its prototypes, and the embedding a few of its dimensions.
base: ../short.yaml
objective:
  type: dino
  local_crops: 2
  local_seconds: 0.8
  hidden_dim: 256
  projection_dim: 64
  prototypes: 1024
  tau: 0.95
  centring: sinkhorn
  diversity_weight: 0.1
train: {clip_norm: 3}
