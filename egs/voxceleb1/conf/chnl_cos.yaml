base: lambda5.yaml
encoder: {embedding_dim: 512}
objective: {type: chnl, distance: cosine}
augment: {spec_augment: true}
