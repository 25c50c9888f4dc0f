# MoCo with prototypes.
base: ../short.yaml
objective: {type: pronce, tau: 0.95, queue_size: 480}
clusters: {count: 300, start_epoch: 7, refresh_epochs: 8, positives: 0}
