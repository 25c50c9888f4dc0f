# The paper's objective and crops, on the laptop encoder. docs/background/results/claims.md names each departure.
encoder:
  type: ecapa
  channels: 128
  dilations: [1, 2]
  scale: 1
  bottleneck: 32
  pooled_channels: 768
  time_stride: 3
  pooling: statistics
  embedding_dim: 256
  input_norm: level
  spectrum_kept: 0.15
objective: {type: bootstrap, lambda: 5, tau: 0.9, hidden_dim: 512, projection_dim: 64, targets: centred}
augment: {crop_seconds: 1.8, policy: N+R, probability: 0.6, rir_seconds: 0.5}
train: {batch_size: 48, steps: 500, optimiser: muon, lr: 3e-3, schedule: cosine, warmup_steps: 40}
run: {log_steps: 100, valid_steps: 100000, checkpoint_steps: 500}
