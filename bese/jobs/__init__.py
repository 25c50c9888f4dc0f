"""Running work in shards and jobs, here or on a cluster."""
