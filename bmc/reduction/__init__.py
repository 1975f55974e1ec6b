"""Dimension reduction on manifolds, and the SVD with half-Cauchy singular values."""
