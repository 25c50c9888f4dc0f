# The control for pseudo2.yaml's first round: as many steps, on pairs of crops.
base: front2.yaml
train: {steps: 3500}
