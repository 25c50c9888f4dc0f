base: lambda5.yaml
encoder: {embedding_dim: 512}
objective: {type: prot}
