# A pooling head on the third layer of frozen wav2vec 2.0, trained on frames that are computed once.
encoder:
  type: pretrained
  model: facebook/wav2vec2-base-960h
  layers: 3
  first_level: 3
  heads: 1
  key_dim: 32
  value_dim: 768
  dropout: 0.2
  speech_detector: silero
objective: {type: bootstrap, lambda: 1, tau: 0.9, hidden_dim: 512, projection_dim: 64, targets: whitened}
augment:
  crop_seconds: 1.2
  probability: 0.3
  rir_seconds: 0.5
  speeds: [0.85, 0.92, 1.0, 1.08, 1.15]
  equaliser: 3.5
  hiss: 0.5
  band_limit: 0.1
cache: {copies: 2, seconds: 2.2, hours: 3}
train: {batch_size: 48, steps: 300, lr: 1e-3, schedule: cosine, warmup_steps: 20}
run: {log_steps: 20, valid_steps: 100, checkpoint_steps: 100}
