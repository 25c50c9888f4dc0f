# No uniformity; the whitened targets stay.
base: ../bootstrap.yaml
objective: {lambda: 0}
