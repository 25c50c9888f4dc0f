# DINO as sslsv runs it. The warm-up is about 10 epochs.
base: lambda2.yaml
fbank: {num_mel_bins: 80}
encoder: {type: ecapa, channels: 1024, pooled_channels: 3072, embedding_dim: 512}
objective: {type: dino, local_seconds: 2, keep: teacher}
augment: {crop_seconds: 4}
train:
  batch_size: 128
  epochs: 80
  optimiser: sgd
  lr: 0.2
  weight_decay: 5e-5
  schedule: cosine
  warmup_steps: 85000
  clip_norm: 3
