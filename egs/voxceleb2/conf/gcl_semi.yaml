# GCL with the labels of --utt2spk, which may cover only some utterances. Without that option it reads them all.
base: gcl.yaml
objective: {labels: true}
