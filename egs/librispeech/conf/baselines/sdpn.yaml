# SDPN with the others' two crops for the student, one twice as long for the teacher, and a head scaled to a small corpus.
base: ../short.yaml
objective:
  type: sdpn
  local_crops: 2
  local_seconds: 1.2
  diversity_weight: 0.2  # the authors' 0.1 is summed over four crops
  hidden_dim: 256
  projection_dim: 64
  tau: 0.95
augment: {crop_seconds: 2.4}
train: {clip_norm: 3}
