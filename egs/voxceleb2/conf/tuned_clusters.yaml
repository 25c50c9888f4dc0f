# 20 more epochs, in which a stored target of the nearest cluster is the positive, as in SSPS. Not run on VoxCeleb.
base: tuned.yaml
clusters: {count: 25000, start_epoch: 100, refresh_epochs: 1, neighbours: 1, own_cluster: false, queue_size: 25000}
train: {epochs: 120}
