# The head of wav2vec2.yaml on the two convolutions of Whisper's smallest encoder, which cost far less.
base: wav2vec2.yaml
encoder: {model: openai/whisper-tiny, layers: 0, speech_detector: energy}
cache: {seconds: 1.8, hours: 4}
train: {steps: 200}
