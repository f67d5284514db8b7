"""Thin scikit-learn classes; comparison and selection."""
