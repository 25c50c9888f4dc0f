# AProt with augmentation-adversarial training.
base: ../short.yaml
objective: {type: aat}
