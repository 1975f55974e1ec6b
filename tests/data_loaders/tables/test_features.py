"""Tables of features, and fields of times."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bmc.errors import InputError
from bmc_data_loaders.dataset import Dataset
from bmc_data_loaders.features.matching import with_features
from bmc_data_loaders.sources.files import File
from bmc_data_loaders.tables import long_text

DATA = Dataset.from_triplets(["3", "1", "2", "9"], ["a", "a", "b", "b"], [1, 2, 3, 4])
FILMS = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "title": ["Up (2009)", "Big (1988)", "Jaws (1975)", "Heat (1995)"],
        "genres": ["Action|Comedy", "Comedy", None, "Action"],
        "studio": ["x", "y", "x", "y"],
        "budget": [1.5, np.nan, 2.5, 8.25],
        "released": ["2009-05-29", "1988-06-03", "1975-06-20", "1995-12-15"],
        "link": ["p", "q", "r", "s"],
    }
)


def features(given):
    return with_features(DATA, given, None).observations.features[0]


def test_each_kind_of_field_is_told_and_labels_are_matched():
    dataset = with_features(DATA, FILMS, None)
    assert dataset.reading == (
        "features of 3 rows, and of 1 with no cells ('title' as years, 'genres' as lists, 'studio' "
        "as categories, 'budget' as numbers, 'released' as dates, 'link' set aside)"
    )
    design, places, further = dataset.observations.features[0]
    assert places.tolist() == [2, 0, 1, 4, 3] and further.tolist() == ["4"]
    years = np.array([2009, 1988, 1975, 1995])
    assert np.allclose(design.dense[:, 0], [*(years - years.mean()) / years.std(), 0])


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FILMS.to_csv(path, index=False),
        lambda path: FILMS.to_csv(path),
        lambda path: FILMS.to_csv(path, index=False, header=False, sep="\t"),
        lambda path: FILMS.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
        lambda path: FILMS.astype({"id": float}).to_parquet(path, index=False),
        lambda path: FILMS.set_index("id").to_parquet(path),
        lambda path: FILMS.to_excel(path, index=False, engine="xlsxwriter"),
    ],
)
def test_any_file_gives_the_same_features(tmp_path, write):
    with (path := tmp_path / "films").open("wb") as file:
        write(file)
    found, wanted = features(path), features(FILMS)
    assert np.allclose(found.design.dense, wanted.design.dense)
    assert np.array_equal(found.places, wanted.places)


def test_words_that_look_alike_are_one():
    spelled = FILMS.assign(studio=["Path\u00e9", "y", "Pathe\u0301", " y"])
    assert np.allclose(features(spelled).design.dense, features(FILMS).design.dense)


def test_python_s_lists_are_lists():
    listed = FILMS.assign(genres=FILMS.genres.str.split("|")).set_index("id")
    assert np.array_equal(features(listed).design.dense, features(FILMS).design.dense)


def test_many_words_stay_sparse_and_many_numbers_are_reduced():
    tags = [f"t{k}|t{(k + 1) % 500}" for k in range(500)]
    design = features(pd.DataFrame({"id": range(500), "tags": tags})).design
    assert (
        design.dense.size == 0 and design.sparse.shape == (501, 500) and design.sparse.nnz == 1000
    )
    assert features(sparse.eye_array(4, 900)).design.sparse.nnz == 4
    assert features(np.random.default_rng(0).normal(size=(4, 400))).design.width <= 4


NOON = 1_715_947_200  # of 17 May 2024


def read_times(tmp_path, times, header="user,when,item,rating"):
    lines = [f"u{k % 2},{time},i{k},{k % 5}" for k, time in enumerate(times)]
    (path := tmp_path / "ratings.csv").write_text("\n".join([header, *lines]))
    return File(path=str(path), time="when").load(None).observations.times


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    "times, seconds",
    [
        ([NOON, NOON + 60], [NOON, NOON + 60]),
        ([1000 * NOON, ""], [NOON, np.nan]),
        (["2024-05-17T14:00:00+02:00", "2024-05-17 12:01Z"], [NOON, NOON + 60]),
        (["05/06/2024 12:00", "17/05/2024 12:00"], [NOON + 19 * 86_400, NOON]),
        (["17 May 2024", "NA"], [NOON - 43_200, np.nan]),
        ([1, 2], [86_400, 172_800]),
    ],
)
def test_times(tmp_path, monkeypatch, large, times, seconds):
    if large:
        monkeypatch.setattr(long_text, "LEAST_BYTES", 0)
    assert np.array_equal(read_times(tmp_path, times * 3), seconds * 3, equal_nan=True)


def test_a_time_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(InputError, match="line 4, column 2: 'soon' is not a time"):
        read_times(tmp_path, [NOON, NOON, "soon", NOON])
