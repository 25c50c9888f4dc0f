# Angular contrastive loss.
base: ../short.yaml
objective: {type: acont}
