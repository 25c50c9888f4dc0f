# SimCLR.
base: ../short.yaml
objective: {type: simclr}
