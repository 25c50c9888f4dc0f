"""Kaldi data dirs: reading, checking, repairing and rearranging them."""
