# The budget at which objectives are compared: half of the default run, with plain rooms and noise.
base: bootstrap.yaml
encoder: {speech_detector: none}
augment: {probability: 0.3, speeds: [1.0], band_limit: 0, codec: 0, dropouts: 0}
train: {steps: 800}
