# The paper's back end to the letter: means as they come, and the front end's crops. These are the defaults, spelt out.
estimator: {hidden_dim: 512, means: raw}
objective: {gamma: 1}
augment: {crop_seconds: 1.8, policy: N+R}
train: {batch_size: 200, epochs: 30, lr: 1e-3, decay: 0.95, decay_epochs: 10}
