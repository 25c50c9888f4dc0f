# The paper's Boot: no uniformity, and targets as they come.
base: ../short.yaml
objective: {lambda: 0, targets: literal}
