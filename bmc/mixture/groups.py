"""Rows in groups, each Gaussian with a full covariance about a centre that they share.

    y ~ N(μₖ, Σₖ),   μₖ ~ N(0, Σₖ / κ),   Σₖ ~ IW(ν, ν sₖ C),   C ~ IW(P + 2, diag(b))

The scales sₖ, the degrees of freedom ν, κ, the ridge b and the weights' concentration are learned.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from bmc.arrays import Floats, Indices
from bmc.mixture.chain import LatentChain, LogNormal, Problem, listed, metropolis, with_padding
from bmc.mixture.group_moves import Predictives, add_moments, conditionals, update_rows

_MOST_FREED = 3  # columns, as a move stands only if all come back alike
LEAST_GROUPS = 3  # whose covariances are drawn, as the centre's move needs


class GroupPrior(NamedTuple):
    excess: LogNormal = LogNormal(1.0, 1.5)  # of (ν − P − 1) / (P + 1)
    mean_weight: LogNormal = LogNormal(0.5, 1.5)
    concentration: LogNormal = LogNormal(10.0, 0.5)  # of all groups together
    scale_spread: LogNormal = LogNormal(0.5, 0.7)  # of the sd of log sₖ
    ridge_shape: float = 0.5
    ridge_rate: float = 0.05
    least_ridge: float = 1e-4  # which keeps C regular where columns are copies
    least_scale: float = 0.2  # added to each sₖ, or a group of equal rows would shrink to a point
    least_excess: float = 1.0  # likewise: groups of any shape mix slowly, and predict no better


class Sums(NamedTuple):
    """Of the rows in each of some groups."""

    counts: Indices
    means: Floats
    scatters: Floats  # about the means


def log_determinants(roots: np.ndarray) -> Floats:
    return 2 * np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)


def inverse_roots(matrices: Floats) -> Floats:
    """Lower triangular R with RᵀR the inverse of each matrix."""
    return np.array([lapack.dtrtri(root, lower=1)[0] for root in np.linalg.cholesky(matrices)])


def wishart_roots(rng: np.random.Generator, freedoms: np.ndarray, roots: Floats) -> Floats:
    """Lower triangular T with each TᵀT ~ Wishart(freedom, RᵀR), by Bartlett's decomposition."""
    size = roots.shape[-1]
    bartlett, places = np.tril(rng.standard_normal(roots.shape), -1), np.arange(size)
    bartlett[:, places, places] = np.sqrt(rng.chisquare(freedoms[:, None] - places[::-1]))
    return bartlett @ roots


def _squared(roots: Floats) -> Floats:
    return np.swapaxes(roots, -1, -2) @ roots


def _coarsest(problem: Problem) -> Indices:
    """The latents of a few columns that tell little of them: categories, or few levels."""
    (lows, highs), latents = problem.known, problem.latents
    wide = (highs - lows > 0.7).all(axis=1) | (latents.widths > 0)
    firsts = np.unique(latents.firsts[wide])[:_MOST_FREED]
    return np.flatnonzero(np.isin(latents.firsts, firsts))


class GroupChain(LatentChain):
    saved = (
        *LatentChain.saved, "members", "centre", "ridge", "scales", "excess", "mean_weight",
        "concentration", "scale_spread",
    )  # fmt: skip

    def __init__(
        self,
        problem: Problem,
        groups: int,
        rng: np.random.Generator,
        prior: GroupPrior | None = None,
    ) -> None:
        super().__init__(problem, rng)
        self.prior = prior or GroupPrior()
        (rows, self.width), self.scales = problem.shape, np.ones(max(groups, LEAST_GROUPS))
        self.free(_coarsest(problem))
        self.total = groups  # any further ones stay empty
        self.excess, self.mean_weight, self.concentration, self.scale_spread = 1.0, 0.5, 2.0, 0.3
        # Groups merge far more readily than they split, so a chain starts with many.
        y = self.y[:, : self.width]
        count = int(np.clip(rows / rng.uniform(10, 25), 1, groups))
        seeds = y[rng.choice(rows, count, replace=False)]
        self.members = np.argmax(y @ seeds.T - (seeds**2).sum(axis=1) / 2, axis=1)
        self.centre = 0.5 * y.T @ y / rows + 0.05 * np.eye(self.width)
        self.ridge = np.ones(self.width)

    def free(self, latents: Indices) -> None:
        """A sweep passes twice over the rows, first with these latents freed: see `update_rows`."""
        gaps = self.problem.gaps
        wider = gaps | np.isin(np.arange(self.width), latents)
        self.passes = (listed(wider), latents), (listed(gaps), latents[:0])

    def freedom(self, excess: float | None = None) -> float:
        return (self.width + 1) * (1 + self.prior.least_excess + (excess or self.excess))

    def _sizes(self, scales: Floats) -> Floats:
        return self.prior.least_scale + scales

    def step(self, tuning: bool) -> bool:
        groups, own, heights = self._predictives(), self.problem, self.columns.heights
        for (starts, gaps), freed in self.passes:
            update_rows(
                self.rng,
                groups,
                self.y,
                self.members,
                starts,
                gaps,
                own.latents,
                own.known,
                heights,
                freed,
            )
        counts = np.bincount(self.members, minlength=len(self.scales))
        # Empty groups are left out, but for as many as the centre's move needs.
        used = np.argsort(counts == 0, kind="stable")[: max(np.count_nonzero(counts), LEAST_GROUPS)]
        sums = self._sums(used)
        self._update_hyperparameters(used, sums)
        precisions = self._draw_groups(used, sums)
        self._update_centre(precisions, self.scales[used])
        places = np.zeros(len(counts), np.int64)
        places[used] = np.arange(len(used))
        given = (
            with_padding(precisions),
            with_padding(self.group_means),
            places[self.members],
            self.y,
        )
        for c in range(self.width):
            conditionals(*given, c, self.means[c], self.sds[c])
            self.update_columns(c, c + 1)
        return False

    def _sums(self, groups: Indices) -> Sums:
        counts = np.bincount(self.members, minlength=len(self.scales))
        means = np.zeros((len(counts), self.y.shape[1]))
        scatters = np.zeros((len(counts), self.width, self.y.shape[1]))
        add_moments(self.y, self.members, counts, means, scatters)
        return Sums(counts[groups], means[groups, : self.width], scatters[groups, :, : self.width])

    def _posterior(
        self, sums: Sums, scales: Floats, freedom: float, weight: float
    ) -> tuple[Floats, Floats]:
        """The mean and the scale matrix of each group's normal-inverse-Wishart."""
        means = (sums.counts / (sums.counts + weight))[:, None] * sums.means
        matrices = sums.scatters + (freedom * self._sizes(scales))[:, None, None] * self.centre
        return means, matrices + weight * means[:, :, None] * sums.means[:, None]

    def _predictives(self) -> Predictives:
        total, freedom, scales = self.total, self.freedom(), self._sizes(self.scales[: self.total])
        sums = self._sums(used := np.unique(self.members))
        means, matrices = self._posterior(sums, self.scales[used], freedom, self.mean_weight)
        roots = inverse_roots(np.concatenate([matrices, freedom * self.centre[None]]))
        squares, logs = _squared(roots), -log_determinants(roots)
        counts, all_means = np.zeros(total, np.int64), np.zeros((total, self.width))
        inverses = squares[-1] / scales[:, None, None]
        all_logs = logs[-1] + self.width * np.log(scales)
        counts[used], all_means[used], inverses[used], all_logs[used] = (
            sums.counts,
            means,
            squares[:-1],
            logs[:-1],
        )
        freedom -= self.width - 1
        m = np.arange(sum(self.problem.shape) + 1)
        tables = np.log(m + self.concentration / total), -np.log1p(1 / (self.mean_weight + m))
        return Predictives(
            counts, with_padding(all_means), with_padding(inverses), all_logs, self.mean_weight,
            freedom, *tables, gammaln((freedom + m) / 2),
        )  # fmt: skip

    def _evidence(self, sums: Sums, scales: Floats, excess: float, weight: float) -> Floats:
        """The log density of each group's rows, with its mean and covariance integrated out."""
        freedom, counts = self.freedom(excess), sums.counts
        posterior = log_determinants(
            np.linalg.cholesky(self._posterior(sums, scales, freedom, weight)[1])
        )
        prior = self.width * np.log(freedom * self._sizes(scales)) + self._log_centre
        halves = (freedom - np.arange(self.width)) / 2
        found = gammaln(halves + counts[:, None] / 2).sum(axis=1) - gammaln(halves).sum()
        found += self.width / 2 * np.log(weight / (weight + counts))
        return found + (freedom * prior - (freedom + counts) * posterior) / 2

    def _update_hyperparameters(self, used: Indices, sums: Sums) -> None:
        """Metropolis steps on the logarithms. Given the covariances, ν would barely move."""
        rng, prior, total = self.rng, self.prior, self.total
        self._log_centre = log_determinants(np.linalg.cholesky(self.centre))
        scales, spread = self.scales[used], LogNormal(1.0, self.scale_spread)
        evidence = self._evidence(sums, scales, self.excess, self.mean_weight)
        sizes = 3 * np.sqrt((1 / self.freedom() + 1 / (sums.counts + 0.5)) / self.width)
        proposed = scales * np.exp(
            np.minimum(sizes, 2 * spread.sd) * rng.standard_normal(len(used))
        )
        other = self._evidence(sums, proposed, self.excess, self.mean_weight)
        gain = other - evidence + spread.log_density(proposed) - spread.log_density(scales)
        accepted = gain > -rng.standard_exponential(len(used))
        scales, evidence = np.where(accepted, proposed, scales), np.where(accepted, other, evidence)

        def by_excess(x: float) -> float:
            return self._evidence(sums, scales, x, self.mean_weight).sum()

        def by_weight(x: float) -> float:
            return self._evidence(sums, scales, self.excess, x).sum()

        def by_concentration(x: float) -> float:
            each = gammaln(sums.counts + x / total) - gammaln(x / total)
            return each.sum() + gammaln(x) - gammaln(x + len(self.members))

        def by_spread(x: float) -> float:
            return LogNormal(1.0, x).log_density(scales).sum() - len(scales) * np.log(x)

        move = partial(metropolis, rng)
        self.excess, level = move(by_excess, prior.excess, self.excess, evidence.sum())
        self.mean_weight, _ = move(by_weight, prior.mean_weight, self.mean_weight, level)
        self.concentration, _ = move(by_concentration, prior.concentration, self.concentration)
        self.scale_spread, _ = move(by_spread, prior.scale_spread, self.scale_spread)
        self.scales = np.exp(self.scale_spread * rng.standard_normal(len(self.scales)))
        self.scales[used] = scales

    def _draw_groups(self, used: Indices, sums: Sums) -> Floats:
        """Returns their precisions."""
        freedom, self.counts = self.freedom(), sums.counts
        means, matrices = self._posterior(sums, self.scales[used], freedom, self.mean_weight)
        self.roots = wishart_roots(self.rng, freedom + sums.counts, inverse_roots(matrices))
        noise = (
            self.rng.standard_normal(means.shape) / np.sqrt(self.mean_weight + sums.counts)[:, None]
        )
        shifts = [
            lapack.dtrtrs(root, x, lower=1)[0] for root, x in zip(self.roots, noise, strict=True)
        ]
        self.group_means = means + shifts
        return _squared(self.roots)

    def _update_centre(self, precisions: Floats, scales: Floats) -> None:
        """C is matrix generalised inverse Gaussian, which the step (C⁻¹ + W₁)⁻¹ + W₂ leaves so.

        The W are Wishart (Bernadac 1995).
        """
        rng, prior, freedom, own = self.rng, self.prior, self.freedom(), self.width + 2
        pull = freedom * np.tensordot(self._sizes(scales), precisions, 1)
        roots = inverse_roots(np.array([np.diag(self.ridge), pull, self.centre]))
        first, second = _squared(
            wishart_roots(rng, np.full(2, len(scales) * freedom - own), roots[:2])
        )
        self.centre = _squared(inverse_roots((_squared(roots[2]) + first)[None])[0]) + second
        rates = prior.ridge_rate + (inverse_roots(self.centre[None])[0] ** 2).sum(axis=0) / 2
        proposed = rng.gamma(prior.ridge_shape + own / 2, 1 / rates)
        self.ridge = np.where(proposed >= prior.least_ridge, proposed, self.ridge)

    def traced(self) -> dict[str, Floats]:
        return {"groups": np.array(float(np.count_nonzero(self.counts)))}

    def parameters(self) -> Floats:
        """A line for each group: its count of rows, its mean and the root of its precision."""
        lower = self.roots[:, *np.tril_indices(self.width)]
        lines = np.column_stack([self.counts, self.group_means, lower])
        return lines[self.counts > 0].astype(np.float32)
