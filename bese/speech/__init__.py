"""Finding the speech in a recording: digital silence, Kaldi's energy rule and a neural detector."""
