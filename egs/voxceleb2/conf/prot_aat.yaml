base: aat.yaml
objective: {contrastive: prot}
