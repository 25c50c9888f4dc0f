# The pseudo-label loop for a few hours of speech and a CPU. The encoder is that of the front end that it starts from.
base: laptop.yaml
objective: {type: aam, rounds: 2}
train: {steps: 800, lr: 2e-3}
