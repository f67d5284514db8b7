"""Candidates that learn as they go: their replay on a log, and reference learners. docs/replay.md gives the method."""
