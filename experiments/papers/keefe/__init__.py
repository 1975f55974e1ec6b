"""Keefe, Hannig and Marron: the Bayes SVD.

The paper has no experiment, so these are ours, and there is no `published` module.
"""
