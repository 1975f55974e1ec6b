"""Features as numbers: a matrix with a line for each row or column of the data."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from bmc.arrays import Floats, Indices


@dataclass(frozen=True)
class Design:
    """F = [dense, sparse]. Its columns come in groups, each with a prior spread of its own."""

    dense: Floats
    sparse: Any  # a `csr_array`
    sizes: tuple[int, ...]  # of the groups, in order

    @classmethod
    def of(cls, lines: int, groups: list[Any]) -> Self:
        """From arrays and sparse matrices, each a group. The sparse ones are put last."""
        groups = sorted((own for own in groups if own.shape[1]), key=sparse.issparse)
        count = sum(not sparse.issparse(own) for own in groups)
        return cls(
            np.hstack([np.empty((lines, 0)), *groups[:count]]),
            sparse.csr_array(sparse.hstack([sparse.csr_array((lines, 0)), *groups[count:]])),
            tuple(own.shape[1] for own in groups),
        )

    @property
    def width(self) -> int:
        return sum(self.sizes)

    def take(self, lines: Indices) -> Self:
        return replace(self, dense=self.dense[lines], sparse=self.sparse[lines])

    def after(self, dense: Floats, sizes: tuple[int, ...]) -> Self:
        """With more groups before its own."""
        joined = np.hstack([dense, self.dense]) if self.dense.size else dense
        return replace(self, dense=joined, sizes=sizes + self.sizes)

    def times(self, coefficients: Floats) -> Floats:
        count = self.dense.shape[1]
        return self.dense @ coefficients[:count] + self.sparse @ coefficients[count:]

    def gram(self) -> Any:
        """FᵀF, as a `csr_array`."""
        cross = self.sparse.T @ self.dense
        blocks = [[self.dense.T @ self.dense, cross.T], [cross, self.sparse.T @ self.sparse]]
        return sparse.block_array([[sparse.coo_array(x) for x in row] for row in blocks]).tocsr()


class Features(NamedTuple):
    """What is known of the rows, or of the columns."""

    design: Design  # its last line is all gaps
    places: Indices  # in the design, of the matrix's lines and then of the further ones
    further: np.ndarray  # the labels that have features and are not in the matrix

    @classmethod
    def none(cls, lines: int) -> Self:
        return cls(Design.of(1, []), np.zeros(lines, int), np.empty(0, object))
