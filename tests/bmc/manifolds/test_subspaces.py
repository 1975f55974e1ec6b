import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bmc.manifolds import subspaces
from bmc.manifolds.stiefel import random_point
from bmc.manifolds.subspaces import (
    geodesic_distance,
    principal_angles,
    projection_distance,
    projection_mean,
)


@given(st.lists(st.floats(1e-9, 1.57), min_size=1, max_size=4), st.integers(0, 99))
def test_distances_follow_from_planted_angles_in_any_basis(angles, seed):
    rng, rank = np.random.default_rng(seed), len(angles)
    first, away = np.split(random_point(rng, 9, 2 * rank), 2, axis=1)
    second = (first * np.cos(angles) + away * np.sin(angles)) @ random_point(rng, rank, rank)
    assert_allclose(principal_angles(first, second), sorted(angles, reverse=True), atol=1e-7)
    assert geodesic_distance(first, second) == pytest.approx(np.linalg.norm(angles), abs=1e-7)
    between = np.linalg.norm(first @ first.T - second @ second.T) / np.sqrt(2)
    for expected in np.linalg.norm(np.sin(angles)), between:
        assert projection_distance(first, second) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("most_dense_rows", [100, 0])
def test_no_subspace_is_nearer_to_the_frames_than_their_mean(monkeypatch, most_dense_rows):
    monkeypatch.setattr(subspaces, "_MOST_DENSE_ROWS", most_dense_rows)
    rng = np.random.default_rng(0)

    def near(frame, spread):
        return np.linalg.qr(rng.normal(frame, spread)).Q @ random_point(rng, 3, 3)

    def cost(frame):
        return sum(projection_distance(frame, other) ** 2 for other in frames)

    centre = random_point(rng, 12, 3)
    frames = [near(centre, 0.2) for _ in range(20)]
    mean = projection_mean(frames)
    assert cost(mean) < min(cost(near(mean, 1e-3)) for _ in range(50))
