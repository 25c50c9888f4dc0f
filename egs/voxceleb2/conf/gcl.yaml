# Our reading of GCL without labels, on a ResNet18 of the paper's widths.
base: lambda2.yaml
encoder: {blocks: [2, 2, 2, 2], embedding_dim: 512}
objective: {type: gcl}
augment: {policy: N|R}
