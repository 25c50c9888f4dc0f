# The pseudo-label loop for some hours of speech and a CPU.
# The encoder and the features are those of the front end that it starts from.
objective: {type: aam, rounds: 2, gate_from: 0.7}
augment:
  crop_seconds: 1.6
  probability: 0.4
  rir_seconds: 0.5
  speeds: [0.9, 1.0, 1.1]
  equaliser: 2.5
  hiss: 0.6
  band_limit: 0.15
  codec: 0.03
  dropouts: 0.05
train: {batch_size: 40, steps: 800, optimiser: muon, lr: 3e-3, weight_decay: 0.05, schedule: cosine, warmup_steps: 40}
run: {log_steps: 20, valid_steps: 400, checkpoint_steps: 200}
