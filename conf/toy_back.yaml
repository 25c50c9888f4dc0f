# The back end of the toy corpus. Like toy.yaml, it has no base.
estimator:
  hidden_dim: 16
  mean_from: pooling
  variance_from: stages
  decorrelate: 24
  shrinkage: 0.05
  means: unit
  duration_input: true
  prior: true
  variance_scale: 4
objective: {gamma: 0.1}
augment: {crop_seconds: 0.6, longest_crop_seconds: 1.6, probability: 0.3, rir_seconds: 0.5, equaliser: 3.5, hiss: 0.5}
train: {batch_size: 32, steps: 100, schedule: cosine, statistics_batches: 40, reuse_encodings: true}
run: {log_steps: 25}
