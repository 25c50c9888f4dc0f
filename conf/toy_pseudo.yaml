# The pseudo-label loop on the toy corpus.
objective: {type: aam, rounds: 2}
augment: {crop_seconds: 1.0, probability: 0.3, rir_seconds: 0.5, equaliser: 2.5, hiss: 0.6}
train: {batch_size: 32, steps: 60, optimiser: muon, lr: 1e-3, schedule: cosine, warmup_steps: 10}
run: {log_steps: 20, valid_steps: 60, checkpoint_steps: 20}
