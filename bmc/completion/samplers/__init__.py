"""The samplers of the completion models, and where their chains start."""
