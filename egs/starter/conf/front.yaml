# The starter model's first training: the laptop encoder, a little larger, with a contrastive objective.
base: laptop.yaml
fbank: {num_mel_bins: 80}
encoder: {channels: 160, dilations: [1, 2, 3], embedding_dim: 128}
objective: {type: aprot}
augment: {probability: 0.4, band_limit: 0.15, codec: 0.03, dropouts: 0.05}
train: {steps: 2400, weight_decay: 0.05}
run: {valid_steps: 1200, checkpoint_steps: 400}
