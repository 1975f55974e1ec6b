"""Scores on held-out cells."""
