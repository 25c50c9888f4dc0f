# The longer run's second training: three rounds of the pseudo-label loop.
base: pseudo.yaml
objective: {rounds: 3}
augment: {equaliser: 4, band_limit: 0.25, codec: 0.02}
train: {steps: 3500}
run: {log_steps: 100, checkpoint_steps: 500}
