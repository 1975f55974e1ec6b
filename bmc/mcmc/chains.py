"""The chain driver: the only place that knows of threads, phases, progress and checkpoints."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass
from numbers import Integral
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Kernels call SciPy's BLAS, which must be loaded to be limited.
from threadpoolctl import threadpool_limits

from bmc.errors import require
from bmc.mcmc.snapshots import Store, capture, restore
from bmc.mcmc.team import Team

CHECKPOINT_SECONDS = 8.0

Progress = Callable[[int, int, int], None]
"""Told a chain's index, and its iterations done and planned, warm-up included."""


class Chain(Protocol):
    """Its `saved` names all that changes as it runs: see `snapshots`."""

    def settle(self) -> Iterator[None]:
        """Move from the random start to the bulk of the posterior, yielding now and then.

        Called on a chain that was restored at a yield, it carries on from there.
        """

    def step(self, tuning: bool) -> bool:
        """One iteration. Says whether it diverged."""


AnyChain = TypeVar("AnyChain", bound=Chain)
Recorder = Callable[[AnyChain, int, range], None]
"""Given a chain, the index of its draw, and those of the round."""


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
    """The cores that this process may use, which on Slurm can be fewer than it can see."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(cores or 1, int(granted)) if granted.isdigit() else cores or 1


def threads_for(wanted: int | None) -> int:
    require(
        wanted is None or (isinstance(wanted, Integral) and wanted >= 1),
        f"threads is {wanted}. Set it to 1 or more, or leave it out.",
    )
    return wanted or available_threads()


class _Runner(Generic[AnyChain]):
    """One chain, its recorder, and how far they have come."""

    saved = "chain", "recorder", "settled", "done", "divergences", "seconds"

    def __init__(self, chain: AnyChain, recorder: Recorder[AnyChain], warmup: int) -> None:
        self.chain, self.recorder, self.warmup = chain, recorder, warmup
        self.settled, self.done, self.divergences = False, 0, 0
        self.seconds = [0.0, 0.0]  # of work in warm-up, and after it

    def advance(self, draws: range) -> Iterator[None]:
        """To the end of these draws, or of warm-up if there are none. Yields where it may stop."""
        if not self.settled:
            yield from self.chain.settle()
            self.settled = True
        while self.done < self.warmup + draws.stop:
            draw = self.done - self.warmup
            diverged = self.chain.step(draw < 0)
            if draw >= 0:
                self.divergences += bool(diverged)
                self.recorder(self.chain, draw, draws)
            self.done += 1
            yield


def run_chains(
    new_chain: Callable[[np.random.Generator, Team], AnyChain],
    recorders: Sequence[Recorder[AnyChain]],
    warmup: int,
    rounds: Iterable[range],
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress | None = None,
    store: Store | None = None,
) -> tuple[list[AnyChain], Effort]:
    """Warm up a chain for each recorder, then hand it each of that chain's draws.

    `rounds` gives the indices of the draws, and is asked for more only when every chain is through
    with the last. Chains run side by side, and share out any threads left over. BLAS is held to one
    thread: its own would fight ours for the cores, and change the last digits with their count.

    Chains carry on from their checkpoints in `store`, which may lie beyond the first rounds.
    """
    count = len(recorders)
    workers = min(threads, count)
    teams = [Team(threads // workers) for _ in range(count)]
    streams = [np.random.Generator(np.random.SFC64(s)) for s in seed.spawn(count)]
    runners: dict[int, _Runner[AnyChain]] = {}
    unsaved, earlier = [0.0] * count, np.zeros((count, 2))  # seconds
    stop = threading.Event()

    def start(index: int) -> _Runner[AnyChain]:
        runner = _Runner(new_chain(streams[index], teams[index]), recorders[index], warmup)
        if store and (snapshot := store.load(index)):
            earlier[index] = restore(runner, snapshot).seconds
        return runners.setdefault(index, runner)

    def save(index: int, after: float) -> None:
        if store and unsaved[index] > after:
            unsaved[index] = 0.0
            store.save(index, capture(runners[index]))

    def follow(index: int, draws: range, planned: int) -> None:
        runner, clock = runners.get(index) or start(index), time.perf_counter()
        pending, unsaved[index] = unsaved[index], 0.0  # a chain that fails is not saved
        for _ in runner.advance(draws):
            step = time.perf_counter() - clock
            runner.seconds[bool(draws)] += step
            pending += step
            if store and pending + step > CHECKPOINT_SECONDS:
                store.save(index, capture(runner))
                pending = 0.0
            if stop.is_set():
                break
            if progress:
                progress(index, runner.done, planned)
            clock = time.perf_counter()
        unsaved[index] = pending
        save(index, CHECKPOINT_SECONDS / count)  # it may now wait long for the others

    def run_phase(draws: range, planned: int) -> tuple[float, float]:
        began, cpu_began = time.perf_counter(), time.process_time()
        for job in as_completed([pool.submit(follow, k, draws, planned) for k in range(count)]):
            job.result()
        return time.perf_counter() - began, time.process_time() - cpu_began

    seconds: list[tuple[float, float]] = []
    with threadpool_limits(1), ThreadPoolExecutor(workers) as pool, ExitStack() as cleanup:
        for team in teams:
            cleanup.callback(team.close)
        try:
            for draws in rounds:
                if not seconds:
                    seconds.append(run_phase(range(0), warmup + draws.stop))
                seconds.append(run_phase(draws, warmup + draws.stop))
        except BaseException as error:
            stop.set()  # the other chains end at their next iteration
            pool.shutdown(cancel_futures=True)
            if not isinstance(error, Exception):  # an interruption
                for index in runners:
                    save(index, 0.0)
            raise
    wall, processor = np.sum(seconds[1:], axis=0).tolist()
    warming, sampling = earlier.sum(axis=0).tolist()
    effort = Effort(
        seconds[0][0] + warming / workers,
        wall + sampling / workers,
        processor + sampling,
        sum(runner.divergences for runner in runners.values()),
    )
    return [runners[index].chain for index in range(count)], effort
