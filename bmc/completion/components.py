"""How many components a fit uses.

A singular value alone cannot tell: on noisy data a spare one wanders up to the size that the noise
could hide. But its vectors wander too, so it has nothing in common with a distant draw.
"""

from collections.abc import Sequence

import numpy as np

from bmc.arrays import Floats
from bmc.completion.state import State

LEAST_SHARE = 0.1
_MOST_PAIRS = 12


def _svd_form(state: State) -> tuple[Floats, Floats, Floats]:
    left, left_root = np.linalg.qr(state.rows.factor)
    right, right_root = np.linalg.qr(state.columns.factor)
    turn_left, values, turn_right = np.linalg.svd(left_root * state.singular_values @ right_root.T)
    return left @ turn_left, values, right @ turn_right.T


def recurring_shares(kept: Sequence[State]) -> Floats:
    """For each component, largest first, uᵀX′v / s: the share of it that another draw X′ holds."""
    half = len(kept) // 2
    recurring, sizes = [], []
    for first in np.unique(np.linspace(0, half - 1, _MOST_PAIRS, dtype=int)):
        (u, s, v), other = _svd_form(kept[first]), kept[first + half]
        overlaps = (u.T @ other.rows.factor) * (v.T @ other.columns.factor)
        recurring.append(overlaps @ other.singular_values)
        sizes.append(s)
    return np.sum(recurring, axis=0) / np.sum(sizes, axis=0)


def components_used(kept: Sequence[State]) -> int | None:
    """None if there are too few draws to compare."""
    return int(np.sum(recurring_shares(kept) > LEAST_SHARE)) if len(kept) > 1 else None
