# AProt with speaker labels.
base: ../short.yaml
objective: {type: supervised}
