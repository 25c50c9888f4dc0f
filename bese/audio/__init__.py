"""From a wav.scp entry to samples."""
