# Targets centred but not whitened.
base: ../short.yaml
objective: {targets: centred}
