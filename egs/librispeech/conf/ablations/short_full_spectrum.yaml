# The whole long-term spectrum, and no simulated microphones.
base: ../short.yaml
encoder: {spectrum_kept: 1}
augment: {equaliser: 0, hiss: 0}
