base: lambda2.yaml
encoder: {embedding_dim: 512}
objective: {type: pronce, temperature: 0.03, queue_size: 32768}
clusters: {count: 5000, start_epoch: 60, refresh_epochs: 5, positives: 0}
