# A pooling head on the two convolutions of Whisper's smallest encoder, which cost far less than wav2vec2.yaml.
encoder:
  type: pretrained
  model: openai/whisper-tiny
  layers: 0
  heads: 2
  key_dim: 32
  value_dim: 256
  deviation: true
  dropout: 0.2
  speech_detector: energy
objective: {type: bootstrap, lambda: 1, tau: 0.9, hidden_dim: 512, projection_dim: 64, targets: whitened}
augment:
  crop_seconds: 1.2
  probability: 0.3
  rir_seconds: 0.5
  speeds: [0.9, 1.0, 1.1]
  equaliser: 3.5
  hiss: 0.5
  band_limit: 0.05
cache: {copies: 2, seconds: 1.8, hours: 4}
train: {batch_size: 48, steps: 200, optimiser: muon, lr: 3e-3, weight_decay: 0.05, schedule: cosine, warmup_steps: 20}
run: {log_steps: 20, valid_steps: 100, checkpoint_steps: 100}
