# Neural predictive coding.
base: ../short.yaml
objective: {type: npc}
