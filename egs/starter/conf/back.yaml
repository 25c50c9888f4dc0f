# The starter model's back end: laptop_back, tuned on more kinds of speech. It has no base.
estimator:
  hidden_dim: 32
  mean_from: pooling
  variance_from: quality
  decorrelate: 512
  shrinkage: 1
  centre_on: natural
  means: unit
  restore_length: true
  duration_input: true
  prior: true
  prior_discount: 0.1
  variance_scale: 1.3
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
train: {batch_size: 128, steps: 800, lr: 3e-3, schedule: cosine, statistics_batches: 160, reuse_encodings: true}
run: {log_steps: 50}
