"""Densities, policies and settings: whatever yields likelihood ratios."""
