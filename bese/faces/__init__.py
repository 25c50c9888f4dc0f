"""Face features for audio-visual training, from videos that are already cropped to one face."""
