"""The recordings in a file, and whether they are whole.

The decoders stop without a word at the end of the first of several joined files, and at a length that a recorder never
brought up to date. They also take tags and padding for damage. So the outer structure is read here.
"""
