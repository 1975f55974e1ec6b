"""The chain driver: the only place that knows of threads, phases, timing and progress."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Kernels call SciPy's BLAS, which must be loaded to be limited.
from threadpoolctl import threadpool_limits

from bmc.errors import require
from bmc.mcmc.team import Team

Progress = Callable[[int, int, int], None]
"""Told a chain's index, and its iterations done and planned, warm-up included."""


class Chain(Protocol):
    def settle(self) -> Iterator[None]:
        """Move from the random start to the bulk of the posterior, yielding now and then."""

    def step(self, tuning: bool) -> bool:
        """One iteration. Says whether it diverged."""


AnyChain = TypeVar("AnyChain", bound=Chain)


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How many chains to run, and how long each is. With no `draws`, until they converge."""

    chains: int = 2
    warmup: int = 500
    draws: int | None = None

    def __post_init__(self) -> None:
        for name, least in ("chains", 1), ("warmup", 0), ("draws", 1):
            value = getattr(self, name)
            message = f"sampler.{name} is {value}. Set it to {least} or more."
            require(value is None or value >= least, message)


class Effort(NamedTuple):
    """Wall-clock seconds in each phase; processor seconds and divergences after warm-up."""

    warmup: float
    sampling: float
    sampling_cpu: float
    divergences: int


def available_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_chains(
    new_chain: Callable[[np.random.Generator, Team], AnyChain],
    recorders: Sequence[Callable[[AnyChain, int], None]],
    warmup: int,
    rounds: Iterable[range],
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress | None = None,
) -> tuple[list[AnyChain], Effort]:
    """Warm up a chain for each recorder, then hand it each of that chain's draws and its index.

    `rounds` gives the indices of the draws, and is asked for more only when every chain is through
    with the last. Chains run side by side, and share out any threads left over. BLAS is held to one
    thread: its own would fight ours for the cores, and change the last digits with their count.
    """
    count = len(recorders)
    workers = min(threads, count)
    teams = [Team(threads // workers) for _ in range(count)]
    streams = [np.random.Generator(np.random.SFC64(s)) for s in seed.spawn(count)]
    chains: dict[int, AnyChain] = {}
    divergences = [0] * count
    stop = threading.Event()

    def warm_up(index: int) -> Iterator[int]:
        chain = chains[index] = new_chain(streams[index], teams[index])
        for _ in chain.settle():
            yield 0
        for iteration in range(warmup):
            chain.step(True)
            yield iteration + 1

    def sample(draws: range, index: int) -> Iterator[int]:
        for draw in draws:
            divergences[index] += chains[index].step(False)
            recorders[index](chains[index], draw)
            yield warmup + draw + 1

    def follow(phase: Callable[[int], Iterator[int]], index: int, planned: int) -> None:
        for done in phase(index):
            if stop.is_set():
                return
            if progress:
                progress(index, done, planned)

    def run_phase(phase: Callable[[int], Iterator[int]], planned: int) -> tuple[float, float]:
        began, cpu_began = time.perf_counter(), time.process_time()
        for job in as_completed([pool.submit(follow, phase, k, planned) for k in range(count)]):
            job.result()
        return time.perf_counter() - began, time.process_time() - cpu_began

    seconds: list[tuple[float, float]] = []
    with threadpool_limits(1), ThreadPoolExecutor(workers) as pool:
        try:
            for draws in rounds:
                if not seconds:
                    seconds.append(run_phase(warm_up, warmup + draws.stop))
                seconds.append(run_phase(partial(sample, draws), warmup + draws.stop))
        finally:
            stop.set()  # after a failure or Ctrl-C, the other chains end at their next iteration
            pool.shutdown(cancel_futures=True)
            for team in teams:
                team.close()
    wall, processor = np.sum(seconds[1:], axis=0).tolist()
    effort = Effort(seconds[0][0], wall, processor, sum(divergences))
    return [chains[index] for index in range(count)], effort
