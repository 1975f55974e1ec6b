"""Hamiltonian updates on any manifold: a fixed number of steps, or the no-U-turn rule."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from bmc.arrays import Floats
from bmc.kernels.compiler import generic, glue, inner, leaf
from bmc.kernels.dense import copy, long_dot
from bmc.manifolds import Manifold
from bmc.mcmc.adaptation import adapt, next_step_size, note_statistics
from bmc.mcmc.integrator import DIVERGENCE, Target, Transition, clone, launch, leapfrog


class Trajectory(Protocol):
    """A named tuple with a compiled method `move`."""


@generic
def move(
    self: Trajectory,
    rng: np.random.Generator,
    target: Target,
    manifold: Manifold,
    position: Floats,
    step_size: float,
) -> Transition:
    """Update the position in place, leaving the target invariant."""
    raise NotImplementedError


class Updater(NamedTuple):
    """A kind of trajectory, and how its step size is adapted."""

    trajectory: Trajectory
    target_acceptance: float
    tuning: bool


@glue
def update(
    rng: np.random.Generator,
    updater: Updater,
    tuner: Floats,
    target: Target,
    manifold: Manifold,
    position: Floats,
) -> bool:
    """Move the position, and in warm-up adapt the tuner. Says whether the trajectory diverged."""
    step_size = next_step_size(rng, tuner, updater.tuning)
    transition = move(updater.trajectory, rng, target, manifold, position, step_size)
    steps = float(transition.steps)
    note_statistics(tuner, (step_size, transition.energy, transition.acceptance, steps))
    if updater.tuning:
        adapt(tuner, transition.acceptance, updater.target_acceptance)
    return transition.diverged


class FixedLength(NamedTuple):
    """Hamiltonian Monte Carlo (Cui and Gorodetsky, algorithm 1)."""

    steps: int

    @inner
    def move(
        self,
        rng: np.random.Generator,
        target: Target,
        manifold: Manifold,
        position: Floats,
        step_size: float,
    ) -> Transition:
        phase, start_energy = launch(rng, target, manifold, position)
        error = 0.0
        for step in range(self.steps):
            error = leapfrog(target, manifold, phase, step_size) - start_energy
            if not error < DIVERGENCE:
                return Transition(0.0, step + 1, True, start_energy)
        acceptance = math.exp(min(0.0, -error))
        if rng.random() < acceptance:
            copy(phase.position, position)
        return Transition(acceptance, self.steps, False, start_energy)


class NoUTurn(NamedTuple):
    """NUTS (Hoffman and Gelman 2014) with multinomial selection (Betancourt 2017).

    The tree is built leaf by leaf. For each level of it, only the first momentum of the open
    subtree and the sum of the momenta before that are stored.
    """

    max_depth: int

    @inner
    def move(
        self,
        rng: np.random.Generator,
        target: Target,
        manifold: Manifold,
        position: Floats,
        step_size: float,
    ) -> Transition:
        forward, start_energy = launch(rng, target, manifold, position)
        backward = clone(forward)
        momentum_sum, candidate = forward.momentum.copy(), position.copy()
        openings = np.empty((self.max_depth, 2, len(position)))
        log_weight, acceptance, steps = 0.0, 0.0, 0

        for depth in range(self.max_depth):
            end, step = (forward, step_size) if rng.random() < 0.5 else (backward, -step_size)
            new_log_weight = -np.inf
            for index in range(1 << depth):
                error = leapfrog(target, manifold, end, step) - start_energy
                steps += 1
                if not error < DIVERGENCE:
                    return Transition(acceptance / steps, steps, True, start_energy)
                acceptance += math.exp(min(0.0, -error))
                new_log_weight = np.logaddexp(new_log_weight, -error)
                if rng.random() < math.exp(-error - new_log_weight):
                    copy(end.position, candidate)
                if _add_leaf(index, depth, end.momentum, momentum_sum, openings):
                    return Transition(acceptance / steps, steps, False, start_energy)

            if rng.random() < math.exp(new_log_weight - log_weight):
                copy(candidate, position)
            log_weight = np.logaddexp(log_weight, new_log_weight)
            if _turned(backward.momentum, forward.momentum, momentum_sum, np.zeros(len(position))):
                break
        return Transition(acceptance / steps, steps, False, start_energy)


@leaf
def _add_leaf(
    index: int, depth: int, momentum: Floats, momentum_sum: Floats, openings: Floats
) -> bool:
    """Book a new leaf, and say whether a subtree that it completes has turned."""
    for level in range(depth):
        if index % (2 << level) == 0:
            copy(momentum, openings[level, 0])
            copy(momentum_sum, openings[level, 1])
    for k in range(len(momentum)):
        momentum_sum[k] += momentum[k]
    for level in range(depth):
        if (index + 1) % (2 << level) == 0 and _turned(
            openings[level, 0], momentum, momentum_sum, openings[level, 1]
        ):
            return True
    return False


@leaf
def _turned(first: Floats, last: Floats, sum_after: Floats, sum_before: Floats) -> bool:
    """Whether either end of a stretch moves against the stretch's total momentum."""
    overlap = long_dot(first, last)
    for end in first, last:
        along = long_dot(end, sum_after) - long_dot(end, sum_before)
        if along <= 0.5 * (long_dot(end, end) + overlap):  # the ends themselves count half
            return True
    return False
