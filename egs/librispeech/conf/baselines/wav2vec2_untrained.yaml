# The same frames and head as wav2vec2.yaml, not trained: what the frozen layers and the back end earn alone.
base: ../wav2vec2.yaml
train: {steps: 0}
