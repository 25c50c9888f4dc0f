# The default, again with another seed.
base: ../bootstrap.yaml
seed: 1
