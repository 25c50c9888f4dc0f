# Unfreezes the layers of wavlm.yaml, and trains on pseudo-labels with the settings of Miara et al. (2024).
# Their step has 120 crops, which is 60 pairs. The number of rounds is our choice.
encoder: {model_lr: 2e-5, anchor: 0.01}
objective: {type: aam, margin: 0.2, scale: 30, classes: 7500, rounds: 3}
augment: {crop_seconds: 3, policy: N+R}
train: {batch_size: 60, epochs: 15, lr: 5e-3, decay: 0.95, decay_epochs: 1}
