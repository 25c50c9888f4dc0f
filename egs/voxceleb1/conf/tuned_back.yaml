# The LibriSpeech back end, fitted on more pairs. Thousands of voices need no speed changes and less shrinkage.
# Not yet run on VoxCeleb.
base: ../../../conf/laptop_back.yaml
estimator: {shrinkage: 0.05, prior_discount: 0}
augment: {speeds: [1.0]}
train: {batch_size: 200, steps: 5000, statistics_batches: 200}
