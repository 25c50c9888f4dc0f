# Angular prototypical loss with uniformity.
base: ../short.yaml
objective: {type: aprot, lambda: 1}
