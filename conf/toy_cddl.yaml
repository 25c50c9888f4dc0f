# CDDL on the toy corpus and its cartoon faces: a smoke test. See docs/background/baselines.md.
base: toy_disent.yaml
objective: {type: cddl, hidden_dim: 32}
