# The paper's estimator and loss, on the same crops and steps.
base: ../mls.yaml
estimator:
  hidden_dim: 512
  mean_from: embedding
  variance_from: levels
  decorrelate: 0
  means: raw
  duration_input: false
  prior: false
  variance_scale: 1
objective: {gamma: 1}
