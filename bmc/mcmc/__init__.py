"""Markov chain machinery that knows nothing of any one model."""
