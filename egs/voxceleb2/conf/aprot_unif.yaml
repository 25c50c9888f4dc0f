base: lambda2.yaml
encoder: {embedding_dim: 512}
objective: {type: aprot, lambda: 1, uniformity: within}  # as in CEL
