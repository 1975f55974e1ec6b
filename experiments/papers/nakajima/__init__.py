"""Nakajima, Sugiyama and Babacan: variational Bayesian sparse additive matrix factorization."""
