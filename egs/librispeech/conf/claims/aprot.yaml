# The angular prototypical loss in place of the bootstrap, with all else the same.
base: boot.yaml
objective: {type: aprot, uniformity: within}
