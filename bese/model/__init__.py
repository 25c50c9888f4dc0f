"""The one path from audio to embeddings, the parts that a model is made of, and its file."""
