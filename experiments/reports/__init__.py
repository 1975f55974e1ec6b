"""A run's results in words, and as one HTML page."""
