# Angular prototypical loss.
base: ../short.yaml
objective: {type: aprot}
