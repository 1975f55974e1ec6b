"""The geodesic leapfrog integrator of Byrne and Girolami (2013)."""

from typing import NamedTuple, Protocol

import numpy as np

from bmc.arrays import Floats
from bmc.kernels.compiler import generic, glue, inner
from bmc.kernels.dense import long_dot
from bmc.manifolds import Manifold, apply_speed, exp, projection

DIVERGENCE = 1000.0  # an energy error past which a trajectory is abandoned and counted


class Target(Protocol):
    """A named tuple with a compiled method `log_density`."""


@generic
def log_density(self: Target, position: Floats, gradient: Floats) -> float:
    """The log density against the Hausdorff measure. Fills in its gradient in the embedding."""
    raise NotImplementedError


class Phase(NamedTuple):
    """A point of a trajectory. `force` is the tangent gradient times the manifold's speed."""

    position: Floats
    momentum: Floats
    force: Floats


class Transition(NamedTuple):
    """What one Hamiltonian update reports."""

    acceptance: float
    steps: int
    diverged: bool
    energy: float  # at the start, with the fresh momentum


@inner
def clone(phase: Phase) -> Phase:
    return Phase(phase.position.copy(), phase.momentum.copy(), phase.force.copy())


@glue
def _update_force(target: Target, manifold: Manifold, phase: Phase) -> float:
    value = log_density(target, phase.position, phase.force)
    projection(manifold, phase.position, phase.force)
    apply_speed(manifold, phase.position, phase.force)
    return value


@inner
def _kick(phase: Phase, time: float) -> float:
    """Apply the force for a time, and return the kinetic energy."""
    momentum, force = phase.momentum, phase.force
    for k in range(len(momentum)):
        momentum[k] += time * force[k]
    return 0.5 * long_dot(momentum, momentum)


@glue
def launch(
    rng: np.random.Generator, target: Target, manifold: Manifold, position: Floats
) -> tuple[Phase, float]:
    """A copy of the position with a fresh momentum, and its energy.

    The momentum is projected before the energy is taken. Algorithm 1 of Cui and Gorodetsky has the
    two the other way round, and so accepts too much.
    """
    phase = Phase(position.copy(), np.empty(len(position)), np.empty(len(position)))
    momentum = phase.momentum
    for k in range(len(position)):
        momentum[k] = rng.standard_normal()
    projection(manifold, position, momentum)
    potential = -_update_force(target, manifold, phase)
    return phase, potential + _kick(phase, 0.0)


@glue
def leapfrog(target: Target, manifold: Manifold, phase: Phase, step_size: float) -> float:
    """One step, in place, backward in time if the size is negative. Returns the new energy."""
    _kick(phase, 0.5 * step_size)
    exp(manifold, phase.position, phase.momentum, step_size)
    potential = -_update_force(target, manifold, phase)
    return potential + _kick(phase, 0.5 * step_size)
