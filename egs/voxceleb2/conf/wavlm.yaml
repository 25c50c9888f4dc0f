# The published MHFA head on WavLM Base+, frozen, trained without labels by the paper's objective. It needs transformers.
# Follow it with --pseudo-conf wavlm_pseudo. We have not run either at this size. See docs/train/pretrained.md.
base: lambda2.yaml
encoder: {type: pretrained, model: microsoft/wavlm-base-plus, heads: 64, key_dim: 128, value_dim: 128, embedding_dim: 256}
augment: {crop_seconds: 3}
train: {batch_size: 120, epochs: 10, decay_epochs: 1}
