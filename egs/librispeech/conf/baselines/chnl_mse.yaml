# AProt with channel-invariant training, by mean squared error.
base: ../short.yaml
objective: {type: chnl, distance: mse}
