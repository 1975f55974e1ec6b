"""Sparse additive matrix factorization (Nakajima, Sugiyama and Babacan)."""
