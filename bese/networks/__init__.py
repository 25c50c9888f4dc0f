"""Networks. They take and return tensors."""
