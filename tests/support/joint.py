"""Geweke's joint-distribution test, in a form with independent replicates.

Parameters drawn from the prior, with data drawn from them, are a draw from the joint distribution.
Alternating a correct sampler with fresh data keeps them one, so no statistic may drift. Every
replicate starts afresh, which makes the standard errors exact. The prior and the likelihoods are
written here a second time, without the package's code.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit
from scipy.stats import ortho_group

from bmc.completion.models.ab import AB
from bmc.completion.state import Gamma
from bmc.likelihoods import Binomial, Softplus
from bmc.mcmc.workers import Workers
from bmc.observations import Observations

# Of about 500 statistics in all the tests, one passes this by chance once in 300 suites.
LIMIT = 4.5

# Lines that are empty, short enough for Woodbury's identity, and full.
MASK = np.array(
    [[1, 1, 1, 1, 0], [1, 1, 1, 1, 1], [1, 1, 0, 1, 0], [1, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0] * 5],
    bool,
)


def small_problem(model):
    problem = model.problem(Observations.from_dense(np.where(MASK, 1.0, np.nan)))
    prior = problem.prior._replace(
        rate=Gamma(8.0, 20.0),
        noise_precision=Gamma(6.0, 4.0),
        entry_precision=Gamma(8.0, 6.0),
        offset_precision=Gamma(5.0, 2.0),
        scale_precision=Gamma(6.0, 1.0),
        mean_centre=0.3 * problem.prior.offsets,
        mean_precision=3.0,
        least_scale=0.0,
        noise_tail=min(problem.prior.noise_tail, 1.0),
    )
    return replace(problem, prior=prior, noise_floors=np.array([0.06, 0.0, 0.02, 0.0, 0.1]))


def draw_prior(rng, problem, state, two_factor):
    """The tail of γ and the floors of the noise are factors of at most 1, so they reject."""
    while True:
        _draw_plain_prior(rng, problem, state, two_factor)
        floors = (problem.noise_floors / expected_and_sd(problem, state)[1] ** 2)[MASK].sum() / 2
        tail = problem.prior.noise_tail * np.log1p(state.noise_precision[0])
        if not problem.prior.has_noise or rng.exponential() > floors + tail:
            return


def _draw_plain_prior(rng, problem, state, two_factor):
    prior, rank = problem.prior, problem.rank

    def gamma(parameters):
        return rng.gamma(parameters.shape, 1 / parameters.rate)

    if prior.has_noise:
        state.noise_precision[0] = gamma(prior.noise_precision)
    if two_factor:
        sd = gamma(prior.entry_precision) ** -0.5
        for side in state.rows, state.columns:
            side.factor[:] = rng.normal(0, sd, side.factor.shape)
        return
    state.rate[0] = prior.fixed_rate or gamma(prior.rate)
    state.singular_values[:] = rng.exponential(1 / state.rate[0], rank)
    for side, weighted in (state.rows, prior.row_noise), (state.columns, prior.column_noise):
        lines = len(side.factor)
        if prior.gaussian_factors:
            side.factor[:] = rng.normal(0, lines**-0.5, (lines, rank))
        else:
            side.factor[:] = ortho_group.rvs(lines, random_state=rng)[:, :rank]
        if prior.offsets:
            side.offset_precision[0] = gamma(prior.offset_precision)
            side.offsets[:] = rng.normal(0, side.offset_precision[0] ** -0.5, lines)
        if weighted:
            shape = side.noise_shape[0] = 1000 ** rng.random()
            side.noise_weights[:] = rng.gamma(shape, 1 / shape, lines)
    if prior.offsets:
        state.mean[0] = rng.normal(prior.mean_centre, prior.mean_precision**-0.5)
    if prior.column_scales:
        state.columns.scale_precision[0] = gamma(prior.scale_precision)
        logs = rng.normal(0, state.columns.scale_precision[0] ** -0.5, MASK.shape[1])
        state.columns.scales[:] = np.exp(logs - logs.mean())


def expected_and_sd(problem, state):
    rows, columns, likelihood = state.rows, state.columns, problem.likelihood
    low_rank = rows.factor * state.singular_values @ columns.factor.T
    x = state.mean + columns.offsets + columns.scales * (rows.offsets[:, None] + low_rank)
    precision = state.noise_precision * np.outer(rows.noise_weights, columns.noise_weights)
    if isinstance(likelihood, Binomial):
        x = likelihood.trials * expit(x)
    elif isinstance(likelihood, Softplus):
        x = likelihood.knee * np.logaddexp(0, x / likelihood.knee)
    return x, columns.scales / np.sqrt(precision), low_rank


def draw_data(rng, problem, state):
    expected, sd, _ = expected_and_sd(problem, state)
    if isinstance(problem.likelihood, Binomial):
        y = rng.binomial(problem.likelihood.trials, expected / problem.likelihood.trials)
    else:
        y = rng.normal(expected, sd)
    problem.by_row.values[:], problem.by_column.values[:] = y[MASK], y.T[MASK.T]
    return y


def statistics(problem, state, y):
    expected, sd, low_rank = expected_and_sd(problem, state)
    values = np.linalg.svd(low_rank, compute_uv=False)[: problem.rank]
    found = {
        "largest": np.log(values[0]),
        "smallest": np.log(values[-1]),
        "gap": np.log1p(-values[1] / values[0]),
        "rate": np.log(state.rate[0]),
        "rate times values": state.rate[0] * values.sum(),
        "noise": np.log(state.noise_precision[0]),
        "misfit": np.log1p(((y - expected) / sd)[MASK] ** 2).mean(),
        "full cell": np.log1p(low_rank[1, 0] ** 2),
        "empty cell": np.log1p(low_rank[-1, -1] ** 2),
        "cell": np.arctan(low_rank[0, 1]),
        "least of S": np.log(state.singular_values.min()),
        "mean": state.mean[0],
        "squared mean": state.mean[0] ** 2,
    }
    for name, side in ("row", state.rows), ("column", state.columns):
        found |= {
            f"{name} leverage": np.log(np.sum(side.factor[0] ** 2)),
            f"{name} lengths": np.log(np.sum(side.factor**2)),
            f"{name} overlap": abs(side.factor[:, 0] @ side.factor[:, 1]),
            f"{name} sums": np.log1p(np.sum(side.factor.sum(axis=0) ** 2)),
            f"{name} offsets": np.mean(side.offsets**2) * side.offset_precision[0],
            f"{name} offset precision": np.log(side.offset_precision[0]),
            f"{name} weights": np.log(side.noise_weights).mean(),
            f"{name} weight spread": np.log(side.noise_weights).std(),
            f"{name} shape": np.log(side.noise_shape[0]),
            f"{name} scale": np.log(side.scales[0]),
            f"{name} scale spread": np.log(side.scales).std(),
            f"{name} scale precision": np.log(side.scale_precision[0]),
        }
    return found


def drift(model, sampler, sabotage=None, replicates=800, steps=12, seed=0):
    """The z-score of each statistic's drift. `sabotage` may change the chain before the test."""
    rng = np.random.default_rng(seed)
    problem = small_problem(model)
    chain = sampler.chain(problem, rng, Workers())
    state = chain.state
    for _ in range(60):
        draw_prior(rng, problem, state, isinstance(model, AB))
        draw_data(rng, problem, state)
        chain.step(True)
    if sabotage:
        sabotage(chain)

    return z_scores(
        lambda: draw_prior(rng, problem, state, isinstance(model, AB)),
        lambda: draw_data(rng, problem, state),
        lambda: chain.step(False),
        lambda y: statistics(problem, state, y),
        replicates,
        steps,
    )


def z_scores(new_parameters, new_data, step, measure, replicates, steps):
    starts, changes = [], []
    for _ in range(replicates):
        new_parameters()
        before = measure(new_data())
        for _ in range(steps):
            y = new_data()
            step()
        after = measure(y)
        starts.append(list(before.values()))
        changes.append([after[name] - before[name] for name in before])
    means, errors = np.mean(changes, axis=0), np.std(changes, axis=0) / np.sqrt(replicates)
    scores = np.divide(means, errors, out=np.full(len(means), np.inf), where=errors != 0)
    # What the prior leaves free, the sampler must move. At full rank a leverage varies by rounding.
    free = np.ptp(starts, axis=0) > 1e-9
    return {name: z for name, z, wanted in zip(before, scores, free, strict=True) if wanted}


def assert_steady(scores):
    assert len(scores) >= 10
    assert not {name: score for name, score in scores.items() if not abs(score) < LIMIT}


def assert_drifts(scores):
    assert max(map(abs, scores.values())) > LIMIT
