# For the second half of training, half of the positives come from a cluster-mate.
base: ../short.yaml
clusters: {count: 250, start_epoch: 11, refresh_epochs: 6, positives: 0.5}
