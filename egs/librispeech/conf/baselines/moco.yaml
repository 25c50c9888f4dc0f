# MoCo, with a queue and a momentum scaled to a small corpus and a short run.
base: ../short.yaml
objective: {type: moco, tau: 0.95, queue_size: 480}
