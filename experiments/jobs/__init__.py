"""A run's settings, its folder and its checkpoints."""
