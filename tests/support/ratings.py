"""Simulated ratings whose users, films and times all matter."""

from typing import NamedTuple

import numpy as np
import pandas as pd

GENRES = np.array(["Action", "Comedy", "Drama", "Horror"])


class Ratings(NamedTuple):
    table: pd.DataFrame  # user, film, stars, when and the noiseless truth
    users: pd.DataFrame
    films: pd.DataFrame


def ratings(users=80, films=60, share=0.3, seed=0):
    rng = np.random.default_rng(seed)
    ages, has = rng.uniform(15, 70, users).round(), rng.random((films, 4)) < 0.4
    tastes, traits = (ages - 42) / 16 + 0.3 * rng.normal(size=users), has @ [1.0, -1, 0, 0]
    rows, columns = np.nonzero(rng.random((users, films)) < share)
    days = rng.integers(3, size=len(rows))
    truth = 3 + (has @ [0, 0, 1.0, -1])[columns] + 0.7 * tastes[rows] * traits[columns]
    truth += rng.normal(0, 0.5, (users, 3))[rows, days]
    table = {
        "user": [f"u{i}" for i in rows],
        "film": [f"f{j}" for j in columns],
        "stars": rng.normal(truth, 0.4).round().clip(1, 5),
        "when": pd.Timestamp("2024-03-01 20:00") + pd.to_timedelta(days, "D"),
        "truth": truth.clip(1, 5),
    }
    return Ratings(
        pd.DataFrame(table),
        pd.DataFrame({"user": [f"u{i}" for i in range(users)], "age": ages}),
        pd.DataFrame(
            {"film": [f"f{j}" for j in range(films)], "genres": ["|".join(GENRES[x]) for x in has]}
        ),
    )
