base: lambda2.yaml
objective: {targets: literal, target_init: separate}  # eq. 11 and Algorithm 1 to the letter; see docs/background/method.md
