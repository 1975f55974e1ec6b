"""The figures printed in the paper."""

# Bits wrong (%), by the loadings: from draws 100 to 500, and from 100 to 10,000.
BIT_ERRORS = {"stiefel": (10.7, 9.4)}

# Table I: the share of the rat's trials that are misclassified.
SPIKE_ERRORS = {
    "supervised-epca, rank 2": 0.076,
    "Random forest": 0.103,
    "PLS-DA, then SVM": 0.111,
    "PLS-DA, then 5 nearest neighbours": 0.119,
    "PLS-DA, then LDA": 0.124,
    "Commonest class": 0.12,
}
