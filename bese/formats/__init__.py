"""Kaldi's file formats: text tables, scp entries, segments and arks."""
