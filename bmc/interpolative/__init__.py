"""Interpolative decomposition: K columns of a matrix that explain the rest (Lu 2022)."""
