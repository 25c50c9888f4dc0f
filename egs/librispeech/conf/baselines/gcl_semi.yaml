# The same with the labels of --utt2spk, which may cover only some utterances.
base: gcl.yaml
objective: {labels: true}
