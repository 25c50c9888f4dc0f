# Generalised contrastive loss, without labels.
base: ../short.yaml
objective: {type: gcl}
