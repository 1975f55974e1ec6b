"""Holbrook, Vandenberg-Rodes and Shahbaba: Bayesian inference on matrix manifolds."""
