"""What is computed from a fit's kept draws."""
