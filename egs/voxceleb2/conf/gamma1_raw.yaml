# Means as they come. On LibriSpeech, MLS then loses to cosine.
base: ../../../conf/paper_back_raw.yaml
