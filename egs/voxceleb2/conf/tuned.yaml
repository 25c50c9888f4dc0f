# Our best guess at the paper's method for VoxCeleb2, where it has not been run. README.md gives the grounds.
base: lambda2.yaml
fbank: {num_mel_bins: 80}
encoder: {type: ecapa, channels: 1024, pooled_channels: 3072, embedding_dim: 512, input_norm: mean}
augment: {crop_seconds: 2, probability: 0.9}
train: {epochs: 100, optimiser: muon, weight_decay: 0.05, schedule: cosine, warmup_steps: 2000}
run: {sync_batch_norm: heads}
