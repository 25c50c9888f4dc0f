# Our reading of CDDL: Disent's networks and optimiser, with the paper's batch. Needs stage 2 with --videos.
base: disent.yaml
objective: {type: cddl}
train: {batch_size: 200}
