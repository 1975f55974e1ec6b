"""Whether a run can be trusted, in plain words, and what to change if not."""

from typing import Any

from bmc.mcmc.chains import SamplingInfo
from bmc.mcmc.diagnostics import DIVERGENCE_LIMIT, LEAST_DRAWS, LEAST_ESS, RHAT_LIMIT, Mixing


def chain_metrics(mixed: Mixing | None, draws: int, info: SamplingInfo) -> dict[str, Any]:
    """What metrics.json holds for any model with chains."""
    return (mixed._asdict() if mixed else dict.fromkeys(Mixing._fields)) | {
        "draws": draws,
        "divergences": info.divergences,
        "seconds": {"warmup": info.warmup, "sampling": info.sampling},
    }


def convergence_warnings(
    mixed: Mixing | None, metrics: dict[str, Any], sampler: Any, best: str
) -> list[str]:
    """Empty for a run that has converged. `best` names the model's default sampler."""
    found = []
    other = f", or sampler={best}" if sampler.name != best else ""
    longer = f"sampler.warmup={4 * max(sampler.warmup, 50)} "
    longer += f"sampler.draws={4 * max(metrics['draws'], 100)}{other}"
    if mixed is None:
        found.append(
            f"Convergence is unknown: that takes at least {LEAST_DRAWS} draws that differ. "
            "Raise sampler.draws."
        )
    elif not mixed.converged:
        rhat, ess = mixed.rhat_max, mixed.ess_median
        found.append(
            f"The chains have not converged: the largest R-hat is {rhat:.3f} (at most {RHAT_LIMIT} "
            f"is wanted) and the median effective sample size is {ess:.0f} (at least {LEAST_ESS}). "
            f"Try {longer}."
        )
    elif "parameters" in metrics and not (own := Mixing(**metrics["parameters"])).converged:
        found.append(
            "The cells have converged, but the parameters have not: their largest R-hat is "
            f"{own.rhat_max:.3f} and their median effective sample size is {own.ess_median:.0f}. "
            f"Try {longer}."
        )
    if metrics["divergences"] > DIVERGENCE_LIMIT * sampler.chains * metrics["draws"]:
        found.append(
            f"{metrics['divergences']} iterations diverged, so the draws may be biased. "
            f"Try sampler.target_acceptance={(3 + sampler.target_acceptance) / 4:.12g}{other}."
        )
    return found


def rank_warnings(metrics: dict[str, Any], shape: tuple[int, int]) -> list[str]:
    rank = metrics["rank"]
    if metrics["components_used"] != rank or rank >= min(shape) - 1:
        return []
    return [
        f"The fit used all {rank} components, so more may predict better. "
        f"Try model.rank={min(2 * rank, min(shape) - 1)}."
    ]
