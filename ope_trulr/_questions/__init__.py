"""A question about a log, and the one route by which it is answered."""
