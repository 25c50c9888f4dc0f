"""Rooms, noise, microphones and masks for crops, and the corpora that they come from."""
