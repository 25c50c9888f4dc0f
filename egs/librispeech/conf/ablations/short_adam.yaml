# Adam in place of Muon.
base: ../short.yaml
train: {optimiser: adam}
