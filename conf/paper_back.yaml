# The paper's estimator, loss and schedule, with the means of unit length that the method's sources use. Its crops are
# long and mostly clean: at gamma 1, only a crop far worse than its batch can move the variance. See docs/background/method.md.
estimator: {hidden_dim: 512, means: unit}
objective: {gamma: 1}
augment: {crop_seconds: 2, longest_crop_seconds: 6, policy: N+R, probability: 0.15}
train: {batch_size: 200, epochs: 30, lr: 1e-3, decay: 0.95, decay_epochs: 10}
