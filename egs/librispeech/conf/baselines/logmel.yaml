# No network: the mean and deviation of each log mel band.
base: ../bootstrap.yaml
encoder: {type: logmel}
train: {steps: 0}
