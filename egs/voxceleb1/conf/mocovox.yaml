base: lambda5.yaml
encoder: {embedding_dim: 512}
objective: {type: moco, temperature: 0.03, queue_size: 32768}
augment: {policy: N|R}
