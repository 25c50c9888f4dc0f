"""Embeddings: one voice, many in memory, and many in Kaldi's files."""
