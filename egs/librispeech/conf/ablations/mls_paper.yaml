# The default back end of the VoxCeleb recipes, on as many crops as a laptop affords.
base: ../../../../conf/paper_back.yaml
augment: {rir_seconds: 0.5}
train: {batch_size: 128, steps: 400, schedule: cosine, statistics_batches: 30, reuse_encodings: true}
run: {log_steps: 50}
