# A front end for a few hours of speech and a CPU. docs/background/method.md gives the reason for each setting.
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
  speech_detector: silero
objective: {type: bootstrap, lambda: 1, tau: 0.9, hidden_dim: 512, projection_dim: 64, targets: whitened}
augment:
  crop_seconds: 1.2
  probability: 0.3
  rir_seconds: 0.5
  speeds: [0.9, 1.0, 1.1]
  equaliser: 2.5
  hiss: 0.6
  band_limit: 0.2
  codec: 0.05
  dropouts: 0.1
train: {batch_size: 48, steps: 1600, optimiser: muon, lr: 3e-3, schedule: cosine, warmup_steps: 40}
run: {log_steps: 20, valid_steps: 200, checkpoint_steps: 200}
