"""NumPyro's NUTS: on the posterior of `b-svd`, and on a Gaussian factor model with offsets."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions, sample
from scipy.special import expit

from benchmarks.fits import PeerChain, Scores, product_singular_values, speeds
from bmc.observations import Observations
from experiments.completion import MONITORED

RANK, WARMUP, DRAWS, DEPTH = 20, 100, 100, 5  # of the factor model


def _nuts(
    model: Callable[[], None], seed: int, warmup: int, draws: int, **options: Any
) -> tuple[list[dict[str, np.ndarray]], float, float]:
    """The draws, and the seconds of warm-up and of sampling without compilation."""
    kernel = numpyro.infer.NUTS(model, **options)
    state = kernel.init(jax.random.PRNGKey(seed), warmup)
    step = jax.jit(lambda state: kernel.sample(state, (), {}))
    constrain = jax.jit(kernel.postprocess_fn((), {}))
    jax.block_until_ready(step(step(state)))
    kept, seconds = [], []
    for iteration in range(warmup + draws):
        began = time.perf_counter()
        state = jax.block_until_ready(step(state))
        seconds.append(time.perf_counter() - began)
        if iteration >= warmup:
            kept.append(jax.device_get(constrain(state.z)))
    return kept, sum(seconds[:warmup]), sum(seconds[warmup:])


def fit_binomial_svd(train: Observations, test: Observations, seed: int) -> Scores:
    """Rank 10 and 10 trials, in double precision. U and V are Q factors of Gaussian matrices."""
    numpyro.enable_x64()
    rank = trials = 10

    def orthonormal(name: str, lines: int) -> Any:
        q, r = jnp.linalg.qr(sample(name, distributions.Normal().expand((lines, rank))))
        return q * jnp.sign(jnp.diag(r))

    def model() -> None:
        rate = sample("rate", distributions.Gamma(1.0, 0.01 * math.sqrt(math.prod(train.shape))))
        values = sample("values", distributions.Exponential(rate).expand((rank,)))
        u, v = orthonormal("u", train.shape[0]), orthonormal("v", train.shape[1])
        x = numpyro.deterministic("x", u * values @ v.T)
        likelihood = distributions.BinomialLogits(x[train.rows, train.columns], trials)
        sample("y", likelihood, obs=train.values.astype(int))

    draws, _, seconds = _nuts(model, seed, 500, 1000)
    expected = trials * expit([draw["x"][test.rows, test.columns] for draw in draws])
    values = np.sort([draw["values"] for draw in draws])
    rmse = float(np.sqrt(np.mean((expected.mean(axis=0) - test.values) ** 2)))
    return {"rmse": rmse} | speeds(expected[None, :, :MONITORED], values[None], seconds)


def fit_factors(train: Observations, test: Observations, seed: int) -> PeerChain:
    """Offsets, and a learned scale for each component. Non-centred, in single precision."""
    centre, unit = train.values.mean(), train.values.std()

    def predict(p: dict[str, Any], cells: Observations) -> Any:
        a, b, scales = p["rows"][cells.rows], p["columns"][cells.columns], p["scales"]
        offsets = scales[0] * a[:, 0] + scales[1] * b[:, 0]
        return p["mean"] + offsets + (a[:, 1:] * b[:, 1:]) @ scales[2:]

    def model() -> None:
        parameters = {
            name: sample(name, distributions.Normal().expand((lines, RANK + 1)))
            for name, lines in zip(("rows", "columns"), train.shape, strict=True)
        }
        parameters["mean"] = sample("mean", distributions.Normal())
        parameters["scales"] = sample("scales", distributions.HalfNormal(0.5).expand((RANK + 2,)))
        noise = sample("noise", distributions.HalfNormal())
        likelihood = distributions.Normal(predict(parameters, train), noise)
        sample("y", likelihood, obs=(train.values - centre) / unit)

    start = numpyro.infer.init_to_median(num_samples=3)
    draws, *times = _nuts(model, seed, WARMUP, DRAWS, max_tree_depth=DEPTH, init_strategy=start)
    expected = centre + unit * np.array([predict(draw, test) for draw in draws], float)
    values = [
        product_singular_values(d["rows"][:, 1:] * d["scales"][2:], d["columns"][:, 1:])
        for d in draws
    ]
    return PeerChain(test, expected, [unit * d["noise"] for d in draws], np.array(values), *times)
