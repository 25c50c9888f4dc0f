# The starter model's second training: two rounds of the pseudo-label loop, without its gate. It has no base.
objective: {type: aam, rounds: 2, settled: 1, gate_from: 1}
augment:
  crop_seconds: 1.6
  probability: 0.6
  rir_seconds: 0.5
  speeds: [0.9, 1.0, 1.1]
  equaliser: 2.5
  hiss: 0.6
  hiss_snr: [10, 40]
  band_limit: 0.15
  codec: 0.03
  dropouts: 0.05
train: {batch_size: 64, steps: 1000, optimiser: muon, lr: 3e-3, weight_decay: 0.05, schedule: cosine, warmup_steps: 40}
run: {log_steps: 20, checkpoint_steps: 200}
