# Small enough to finish in seconds on the toy corpus. It has no base, so that its scores move only when the code does.
encoder:
  type: ecapa
  channels: 64
  dilations: [1, 2]
  scale: 1
  bottleneck: 32
  pooled_channels: 128
  time_stride: 3
  pooling: statistics
  embedding_dim: 64
  input_norm: level
  spectrum_kept: 1
objective: {type: bootstrap, lambda: 1, tau: 0.9, hidden_dim: 128, projection_dim: 16, targets: whitened}
augment: {crop_seconds: 1.0, probability: 0.3, rir_seconds: 0.5, equaliser: 2.5, hiss: 0.6}
train: {batch_size: 32, steps: 150, optimiser: muon, lr: 3e-3, schedule: cosine, warmup_steps: 10}
run: {log_steps: 25, valid_steps: 50, checkpoint_steps: 50}
