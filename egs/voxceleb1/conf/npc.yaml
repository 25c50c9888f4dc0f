# Our reading of NPC, on the paper's encoder and features: two adjacent windows of 1 s, undistorted.
base: lambda5.yaml
encoder: {embedding_dim: 512}
objective: {type: npc}
augment: {crop_seconds: 1, policy: none}
train: {optimiser: rmsprop, lr: 1e-4, weight_decay: 1e-6}
