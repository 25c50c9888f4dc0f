# The longer run's back end. Its embedding holds less of the channel than its pooling layer does.
base: back.yaml
estimator: {mean_from: embedding, shrinkage: 0.1}
augment: {band_limit: 0.3}
