# The encoder as initialised.
base: ../bootstrap.yaml
train: {steps: 0}
