"""Nakajima, Sugiyama and Babacan: variational Bayesian sparse additive matrix factorization.

We hold no number that the paper prints, so there is no `published` module.
"""
