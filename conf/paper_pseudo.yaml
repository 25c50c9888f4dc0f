# The pseudo-label loop at VoxCeleb's size, after Tao et al. (2022). We have not run it there.
# The encoder and the features are those of the front end that it starts from.
objective: {type: aam, margin: 0.2, scale: 30, rounds: 5}
augment: {crop_seconds: 3, policy: N+R, probability: 0.8}
train: {batch_size: 200, epochs: 15, lr: 1e-3, schedule: cosine, warmup_steps: 1000, weight_decay: 0.05}
run: {sync_batch_norm: none}
