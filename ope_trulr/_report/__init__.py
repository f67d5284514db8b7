"""An evaluation in words, as JSON, and as an HTML page."""
