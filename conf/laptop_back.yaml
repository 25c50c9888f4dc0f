# A back end for a few hours of speech. docs/background/method.md gives the reason for each setting.
estimator:
  hidden_dim: 32
  mean_from: pooling
  variance_from: quality
  decorrelate: 512
  shrinkage: 0.3
  centre_on: natural
  means: unit
  restore_length: true
  duration_input: true
  prior: true
  prior_discount: 0.25
  variance_scale: 1.7
objective: {gamma: 0}
augment:
  crop_seconds: 1
  longest_crop_seconds: 6
  probability: 0.4
  rir_seconds: 0.5
  speeds: [0.85, 0.92, 1.0, 1.08, 1.15]
  equaliser: 3.5
  hiss: 0.4
  pauses: 0.25
  band_limit: 0.2
train: {batch_size: 128, steps: 800, lr: 3e-3, schedule: cosine, statistics_batches: 80, reuse_encodings: true}
run: {log_steps: 50}
