"""Who spoke when, on arrays: windows over the speech, their clusters, turns, and the error rate."""
