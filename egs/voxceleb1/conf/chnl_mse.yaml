base: lambda5.yaml
encoder: {embedding_dim: 512}
objective: {type: chnl, distance: mse}
augment: {spec_augment: true}
