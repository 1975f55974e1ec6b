"""Lu (2022), "Bayesian low-rank interpolative decomposition for complex datasets"."""
