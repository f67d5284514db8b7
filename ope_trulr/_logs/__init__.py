"""Files and frames to checked columns; sums on an engine."""
