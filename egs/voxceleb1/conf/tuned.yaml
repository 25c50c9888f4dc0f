# Our best guess at the paper's method for VoxCeleb1, where it has not been run. README.md gives the grounds.
base: lambda5.yaml
fbank: {num_mel_bins: 80}
encoder: {type: ecapa, embedding_dim: 512, input_norm: mean}
augment: {crop_seconds: 2, probability: 0.9}
train: {epochs: 200, optimiser: muon, weight_decay: 0.05, schedule: cosine, warmup_steps: 2000}
run: {sync_batch_norm: heads}
