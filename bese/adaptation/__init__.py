"""Fitting a trained encoder, ours or another toolkit's, to new audio without labels."""
