"""Rankers, evaluated on a log of impressions. docs/rankings.md gives the method."""
