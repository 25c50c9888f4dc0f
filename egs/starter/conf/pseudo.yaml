# The starter model's second training: one long round of the pseudo-label loop.
base: laptop_pseudo.yaml
objective: {rounds: 1}
train: {steps: 2200}
