"""The completion models: their settings, the data that they can hold, and their priors."""
