# AProt with channel-invariant training, by cosine.
base: ../short.yaml
objective: {type: chnl, distance: cosine}
