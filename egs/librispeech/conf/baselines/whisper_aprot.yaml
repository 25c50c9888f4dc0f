# The same frames and head as whisper.yaml, trained by AProt.
base: ../whisper.yaml
objective: {type: aprot}
