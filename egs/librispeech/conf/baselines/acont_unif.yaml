# Angular contrastive loss with uniformity.
base: ../short.yaml
objective: {type: acont, lambda: 1}
