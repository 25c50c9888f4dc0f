# The starter model's first training: the laptop encoder, with a contrastive objective.
# It names no base, so that a change to another conf cannot change this model.
encoder:
  type: ecapa
  channels: 128
  dilations: [1, 2]
  scale: 1
  bottleneck: 32
  pooled_channels: 768
  time_stride: 3
  pooling: statistics
  embedding_dim: 128
  input_norm: level
  spectrum_kept: 0.3
  speech_detector: silero
objective: {type: aprot}
augment:
  crop_seconds: 1.2
  probability: 0.5
  rir_seconds: 0.5
  speeds: [0.9, 1.0, 1.1]
  equaliser: 2.5
  hiss: 0.6
  hiss_snr: [10, 40]
  band_limit: 0.15
  codec: 0.03
  dropouts: 0.05
train: {batch_size: 64, steps: 1700, optimiser: muon, lr: 3e-3, weight_decay: 0.05, schedule: cosine, warmup_steps: 40}
run: {log_steps: 20, valid_steps: 1700, checkpoint_steps: 200}
