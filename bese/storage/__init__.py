"""The model file, and the torch files that models and checkpoints are kept in."""
