# The longer run's back end. It hears more phone lines and microphones than back.yaml, and trusts each recording less.
base: back.yaml
estimator: {prior_discount: 0, variance_scale: 1.7}
augment: {probability: 0.5, equaliser: 5, hiss: 0.6, band_limit: 0.5}
