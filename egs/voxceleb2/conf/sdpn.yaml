# SDPN as 3D-Speaker runs it. The rate is 0.4 for each 256 utterances, and the warm-up is 10 epochs.
base: lambda2.yaml
fbank: {num_mel_bins: 80}
encoder: {type: ecapa, channels: 1024, pooled_channels: 3072, embedding_dim: 512}
objective: {type: sdpn}
augment: {crop_seconds: 4, probability: 0.83}
train:
  batch_size: 384
  epochs: 150
  optimiser: sgd
  lr: 0.6
  weight_decay: 5e-5
  schedule: cosine
  warmup_steps: 28430
  clip_norm: 3
