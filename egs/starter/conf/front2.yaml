# The first training of docs/background/results/longer-run.md: a larger encoder, which hears less of the microphone.
base: front.yaml
encoder: {channels: 192, dilations: [1, 2, 3], spectrum_kept: 0.1}
augment: {crop_seconds: 1.6, probability: 0.6, equaliser: 4, band_limit: 0.25, codec: 0.02}
train: {steps: 3000}
run: {log_steps: 100, valid_steps: 3000, checkpoint_steps: 500}
