"""Cui and Gorodetsky, "Low-rank Bayesian matrix completion via geodesic Hamiltonian Monte Carlo
on Stiefel manifolds"."""
