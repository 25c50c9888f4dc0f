# Disent at the settings of joonson/syncnet_trainer, but for the epochs, which are ours. Needs stage 2 with --videos.
base: lambda2.yaml
encoder: {type: framewise, embedding_dim: 1024}
objective: {type: disent}
augment: {crop_seconds: 2, policy: none}
train: {batch_size: 30, epochs: 50, optimiser: sgd, lr: 1e-3, weight_decay: 1e-5, decay: 0.95, decay_epochs: 1}
