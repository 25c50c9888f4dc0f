# Five speeds, each a new voice.
base: ../short.yaml
augment: {speeds: [0.8, 0.9, 1.0, 1.1, 1.2]}
