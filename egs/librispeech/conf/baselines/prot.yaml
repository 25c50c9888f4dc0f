# Prototypical loss.
base: ../short.yaml
objective: {type: prot}
