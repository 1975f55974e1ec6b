"""What turns independent moves of rows into an exact update under the prior of the SVD models.

A uniform U and exponential singular values S give A = US, of shape m × r, the density

    p(A) ∝ det(AᵀA)^(−m/2) · g(S),    g(S) = exp(−λ Σ sᵢ) · ∏ sᵢʳ / ∏_{i<j} |sᵢ² − sⱼ²|.

The determinant is a mixture of Gaussians over a Wishart precision, and g is left to a Metropolis
test. docs/row-gibbs.md has the derivation. Everything here works on A S⁻¹, whose Gram matrix stays
near the identity however small a singular value becomes.
"""

import math

import numpy as np

from bmc.arrays import Floats
from bmc.completion.line_moves import Proposal
from bmc.completion.state import Side, State
from bmc.kernels.compiler import inner, kernel
from bmc.kernels.dense import copy
from bmc.kernels.spectra import cholesky, graded_singular_values, lower_inverse


@kernel
def draw_whitening(
    rng: np.random.Generator, lines: int, singular_values: Floats
) -> tuple[tuple[Floats, Floats], Floats]:
    """(L, L⁻¹) with LLᵀ ~ Wishart(lines, I) by Bartlett's rule, and the features' mixing S L⁻ᵀ."""
    rank = len(singular_values)
    root, mixing = np.zeros((rank, rank)), np.empty((rank, rank))
    for a in range(rank):
        root[a, a] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (lines - a)))
        for b in range(a):
            root[a, b] = rng.standard_normal()
    inverse = lower_inverse(root)
    for a in range(rank):
        for b in range(rank):
            mixing[a, b] = singular_values[a] * inverse[b, a]
    return (root, inverse), mixing


@inner
def log_correction(gram: Floats, state: State) -> float:
    """log g at the singular values of ŨS, given ŨᵀŨ."""
    values = graded_singular_values(gram, state.singular_values)
    result = 0.0
    for a in range(len(values)):
        if not values[a] > 0:
            return -np.inf
        # Ratios to the largest value keep the product in range, at one logarithm for each row.
        gaps = 1.0
        for b in range(a):
            gaps *= abs(1.0 - (values[a] / values[b]) ** 2)
        power = len(values) - 2 * (len(values) - 1 - a)
        result += power * math.log(values[a]) - math.log(gaps) - state.rate[0] * values[a]
    return result


@kernel
def accept_blocks(
    rng: np.random.Generator,
    own: Side,
    other: Side,
    state: State,
    proposal: Proposal,
    blocks: int,
    test: bool,
) -> float:
    """Take the proposed rows block by block, and restore the SVD form. Returns the share taken."""
    lines, rank = own.factor.shape
    gram, changes = np.zeros((rank, rank)), np.empty((blocks, rank, rank))
    for block in range(blocks):
        first, last = block * lines // blocks, (block + 1) * lines // blocks
        old, new = own.factor[first:last], proposal.factor[first:last]
        old_gram, new_gram = np.dot(old.T, old), np.dot(new.T, new)
        for a in range(rank):
            for b in range(rank):
                gram[a, b] += old_gram[a, b]
                changes[block, a, b] = new_gram[a, b] - old_gram[a, b]

    current, taken = log_correction(gram, state), 0
    trial = np.empty((rank, rank))
    for block in range(blocks):
        first, last = block * lines // blocks, (block + 1) * lines // blocks
        for a in range(rank):
            for b in range(rank):
                trial[a, b] = gram[a, b] + changes[block, a, b]
        proposed = log_correction(trial, state)
        if proposed > -np.inf and (not test or math.log(rng.random()) < proposed - current):
            gram, trial, current, taken = trial, gram, proposed, taken + 1
            copy(proposal.offsets[first:last], own.offsets[first:last])
        else:
            kept = own.factor[first:last].reshape((last - first) * rank)
            copy(kept, proposal.factor[first:last].reshape(len(kept)))
    _refactor(proposal.factor, gram, own, other, state.singular_values)
    return taken / blocks


@inner
def _refactor(moved: Floats, gram: Floats, own: Side, other: Side, values: Floats) -> None:
    """With ŨᵀŨ = CCᵀ and CᵀS = PS′Rᵀ, set U = ŨC⁻ᵀP, S = S′ and V = VR."""
    root = cholesky(gram)
    core = np.empty(root.shape)
    for a in range(len(values)):
        for b in range(len(values)):
            core[a, b] = root[b, a] * values[b]
    left, new_values, right = np.linalg.svd(core)
    np.dot(moved, np.dot(lower_inverse(root).T, left), own.factor)
    copy(new_values, values)
    rotated = np.dot(other.factor, right.T)
    copy(rotated.reshape(rotated.size), other.factor.reshape(rotated.size))
