# SimCLR with SSPS, as sslsv runs it: for the last 20 epochs, a stored embedding of the nearest cluster is the positive.
base: simclr.yaml
encoder: {type: ecapa, channels: 1024, pooled_channels: 3072, embedding_dim: 512}
augment: {crop_seconds: 2, policy: N+R}
clusters: {count: 25000, start_epoch: 100, refresh_epochs: 1, neighbours: 1, own_cluster: false, queue_size: 25000}
train: {batch_size: 256, epochs: 120, decay_epochs: 5}
