"""The chain driver: the only place that knows of threads, phases, timing and progress."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Kernels call SciPy's BLAS, which must be loaded to be limited.
from threadpoolctl import threadpool_limits

from bmc.errors import require
from bmc.mcmc.team import Team

Progress = Callable[[int, int], None]
"""Told a chain's index and how many iterations it has done, warm-up included."""


class Chain(Protocol):
    def settle(self) -> Iterator[None]:
        """Move from the random start to the bulk of the posterior, yielding now and then."""

    def step(self, tuning: bool) -> bool:
        """One iteration. Says whether it diverged."""


AnyChain = TypeVar("AnyChain", bound=Chain)


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How many chains to run, and how long each is."""

    chains: int = 4
    warmup: int = 500
    draws: int = 1000

    def __post_init__(self) -> None:
        for name, least in ("chains", 1), ("warmup", 0), ("draws", 1):
            value = getattr(self, name)
            require(value >= least, f"sampler.{name} is {value}. Set it to {least} or more.")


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
    draws: int,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress | None = None,
) -> Effort:
    """Warm up a chain for each recorder, then hand it each of that chain's draws and its index.

    Chains run side by side, and share out any threads left over. BLAS is held to one thread: its
    own would fight ours for the cores, and change the last digits with their count.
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

    def sample(index: int) -> Iterator[int]:
        for draw in range(draws):
            divergences[index] += chains[index].step(False)
            recorders[index](chains[index], draw)
            yield warmup + draw + 1

    def follow(phase: Callable[[int], Iterator[int]], index: int) -> None:
        for done in phase(index):
            if stop.is_set():
                return
            if progress:
                progress(index, done)

    seconds = []
    with threadpool_limits(1), ThreadPoolExecutor(workers) as pool:
        try:
            for phase in warm_up, sample:
                began, cpu_began = time.perf_counter(), time.process_time()
                jobs = [pool.submit(follow, phase, index) for index in range(count)]
                for job in as_completed(jobs):
                    job.result()
                seconds.append(time.perf_counter() - began)
        finally:
            stop.set()  # after a failure or Ctrl-C, the other chains end at their next iteration
            pool.shutdown(cancel_futures=True)
            for team in teams:
                team.close()
    return Effort(seconds[0], seconds[1], time.process_time() - cpu_began, sum(divergences))
