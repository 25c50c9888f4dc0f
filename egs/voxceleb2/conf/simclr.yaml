base: lambda2.yaml
encoder: {embedding_dim: 512}
objective: {type: simclr, temperature: 0.03}
augment: {policy: none}  # as in the paper's table; sslsv augments, which is N+R
