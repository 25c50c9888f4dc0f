base: lambda2.yaml
encoder: {embedding_dim: 512}
objective: {type: aat, classifier: batch_norm, update: alternating}
