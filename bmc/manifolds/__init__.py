"""The spaces that Hamiltonian samplers move in.

A point and a tangent vector are flat arrays in the embedding space. Each manifold carries a speed:
a momentum p moves the point at speed · p, which is a mass of 1 / speed². A `Product` of manifolds
is a manifold, so one sampler serves them all.
"""

from typing import NamedTuple, Protocol

from bmc.arrays import Floats
from bmc.kernels.compiler import generic, inner


class Manifold(Protocol):
    """A named tuple with a compiled method for each function below."""


@generic
def coordinates(self: Manifold) -> int:
    """The length of a point."""
    raise NotImplementedError


@generic
def projection(self: Manifold, point: Floats, vector: Floats) -> None:
    """Project a vector onto the tangent space at the point, in place."""


@generic
def apply_speed(self: Manifold, vector: Floats) -> None:
    """Multiply a vector by the speed, in place."""


@generic
def exp(self: Manifold, point: Floats, momentum: Floats, time: float) -> None:
    """Follow the geodesic for a time and carry the momentum along, in place."""


class Euclidean(NamedTuple):
    """Flat space, with a speed for each coordinate."""

    speeds: Floats

    @inner
    def coordinates(self) -> int:
        return len(self.speeds)

    @inner
    def projection(self, point: Floats, vector: Floats) -> None:
        pass

    @inner
    def apply_speed(self, vector: Floats) -> None:
        for k in range(len(vector)):
            vector[k] *= self.speeds[k]

    @inner
    def exp(self, point: Floats, momentum: Floats, time: float) -> None:
        for k in range(len(point)):
            point[k] += time * self.speeds[k] * momentum[k]


class Product(NamedTuple):
    """Two manifolds side by side: the first's coordinates, then the second's."""

    first: Manifold
    second: Manifold

    @inner
    def coordinates(self) -> int:
        return coordinates(self.first) + coordinates(self.second)

    @inner
    def projection(self, point: Floats, vector: Floats) -> None:
        cut = coordinates(self.first)
        projection(self.first, point[:cut], vector[:cut])
        projection(self.second, point[cut:], vector[cut:])

    @inner
    def apply_speed(self, vector: Floats) -> None:
        cut = coordinates(self.first)
        apply_speed(self.first, vector[:cut])
        apply_speed(self.second, vector[cut:])

    @inner
    def exp(self, point: Floats, momentum: Floats, time: float) -> None:
        cut = coordinates(self.first)
        exp(self.first, point[:cut], momentum[:cut], time)
        exp(self.second, point[cut:], momentum[cut:], time)
