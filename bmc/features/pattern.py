"""Features from which cells a line has, whatever their values. They do the work of SVD++."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bmc.arrays import Floats
from bmc.observations import Lines

_LINES_PER_VECTOR = 4
_FIRST_GROUP, _GROWTH = 6, 3  # later vectors say less, so each run of them has its own spread
_LEAST_SPREAD = 1e-4
_FEW_CELLS = 4


class Pattern(NamedTuple):
    """A line's mask over the root of its count, on the leading singular vectors of all such masks.

    The logarithm of the count comes last. Each group is centred, and has a total variance of 1.
    """

    basis: Floats  # (crossing lines, vectors)
    centres: Floats
    weights: Floats  # 0 for a feature that does not vary, which is left out
    sizes: tuple[int, ...]

    @classmethod
    def fitted(cls, lines: Lines, crossing: int, vectors: int) -> tuple[Self, Floats]:
        """Also gives these lines' features. With no `vectors` there are none."""
        from sklearn.utils.extmath import randomized_svd

        mask = _mask(lines, crossing)
        count = min(vectors, mask.shape[0] // _LINES_PER_VECTOR, crossing - 1)
        basis: np.ndarray = np.empty((crossing, 0), np.float32)
        if count > 0:
            found = randomized_svd(mask, count, n_iter=3, transpose=False, random_state=0)
            basis = np.ascontiguousarray(found[2].T)
        raw = _raw(mask, basis)
        variances, weights, sizes = raw.var(axis=0), np.zeros(raw.shape[1]), []
        ends = [end for k in range(10) if (end := _FIRST_GROUP * _GROWTH**k) < basis.shape[1]]
        for group in np.split(np.arange(len(weights)), [*ends, basis.shape[1]]) * bool(vectors):
            if len(varied := group[variances[group] > _LEAST_SPREAD**2]):
                weights[varied] = variances[varied].sum() ** -0.5
                sizes.append(len(varied))
        pattern = cls(basis, raw.mean(axis=0), weights, tuple(sizes))
        return pattern, pattern._standardised(raw)

    def of(self, lines: Lines) -> Floats:
        """The features of other lines. Those of one with no cells mean nothing."""
        return self._standardised(_raw(_mask(lines, len(self.basis)), self.basis))

    def _standardised(self, raw: Floats) -> Floats:
        raw -= self.centres
        raw *= self.weights
        return np.compress(self.weights > 0, raw, axis=1)


def as_matrix(lines: Lines, entries: np.ndarray, crossing: int) -> sparse.csr_array:
    """With these entries in the lines' cells. It shares their indices."""
    starts = lines.starts.astype(np.int32 if len(entries) < 2**31 else np.int64)
    return sparse.csr_array(
        (entries, lines.others.view(np.int32), starts), (len(starts) - 1, crossing)
    )


def _mask(lines: Lines, crossing: int) -> sparse.csr_array:
    counts = np.diff(lines.starts)
    return as_matrix(lines, np.repeat(counts.clip(1).astype(np.float32) ** -0.5, counts), crossing)


def _raw(mask: sparse.csr_array, basis: Floats) -> Floats:
    """A short line's pattern is shrunk. It would name the few lines that cross it, and so take over
    their own effects, which no other cell of the line shares."""
    counts = np.diff(mask.indptr).clip(1)[:, None]
    return np.hstack([mask @ basis * (counts / (counts + _FEW_CELLS)), np.log(counts)])
