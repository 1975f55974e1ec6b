"""An interpolative decomposition: A ≈ A[:, columns] @ weights."""

from typing import NamedTuple

import numpy as np

from bmc.arrays import Floats, Indices


class Decomposition(NamedTuple):
    columns: Indices  # (K,)
    weights: Floats  # (K, N)

    def tidied(self) -> "Decomposition":
        """In the order of the matrix, with each basis column explained by itself (section 3.4)."""
        order = np.argsort(self.columns)
        columns, weights = self.columns[order], self.weights[order]
        weights[:, columns] = np.eye(len(columns))
        return Decomposition(columns, weights)

    def residuals(self, matrix: Floats) -> Floats:
        return matrix - matrix[:, self.columns] @ self.weights
