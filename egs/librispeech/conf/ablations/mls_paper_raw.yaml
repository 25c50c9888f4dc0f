# The same with means as they come.
base: mls_paper.yaml
estimator: {means: raw}
