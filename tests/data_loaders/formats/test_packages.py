"""The files of SPSS, Stata, SAS, R and AnnData, and the indices that pandas stores in Parquet."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import scipy.sparse
from numpy.testing import assert_array_equal

from bmc.errors import InputError
from tests.support.tables import CLEAN, assert_clean, frame_of, load

FLAT = CLEAN.reset_index().astype({"sample": object})
POINTS = dict(enumerate(["never", "rarely", "often", "always"], 1))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "any name"


@pytest.mark.parametrize("write", ["write_sav", "write_dta", "write_xport"])
def test_statistical_packages(path, write):
    getattr(pyreadstat, write)(FLAT, path)
    assert_clean(load(path))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="any name"):
        load(path)


def test_missing_codes_and_value_labels(path):
    answers = np.resize([1.0, 2, 3, 4, 8], 40)
    table = FLAT.fillna(55).assign(sex=np.resize([1, 2], 40), q1=answers, q2=answers[::-1])
    labels = {"sex": {1: "male", 2: "female"}} | dict.fromkeys(
        ["q1", "q2"], POINTS | {8: "Refused"}
    )
    missing = {name: [55] for name in CLEAN}
    pyreadstat.write_sav(table, path, variable_value_labels=labels, missing_ranges=missing)
    dataset = load(path)
    assert_array_equal(frame_of(dataset)[list(CLEAN)], CLEAN.mask(CLEAN == 55))
    assert_array_equal(frame_of(dataset).q1, np.where(answers == 8, np.nan, answers))
    assert "sex" not in dataset.column_labels and dataset.table.cells[1, 7] == "male"
    assert frame_of(load(path, kinds={"sex": "count"})).sex[:2].tolist() == [1, 2]


def test_r_objects(path):
    table = FLAT.assign(ward=pd.Categorical(["a", "b"] * 20))
    rdata.write_rds(path, table)
    assert_clean(load(path))
    rdata.write_rda(path, {"first": table.iloc[:, :3], "second": table, "count": 3})
    with pytest.raises(InputError, match=r"'first' and 'second'.*data\.sheet=first"):
        load(path)
    assert_clean(load(path, sheet="second"))


def test_anndata(path):
    anndata = pytest.importorskip("anndata")
    anndata.settings.allow_write_nullable_strings = True
    data = anndata.AnnData(CLEAN, obs=pd.DataFrame({"age": np.arange(40.0)}, CLEAN.index))
    data.layers["counts"] = scipy.sparse.csr_matrix(np.eye(40, 6))
    data.write_h5ad(path)
    assert_clean(load(path))
    assert_array_equal(load(path, sheet="counts").observations.dense(), np.eye(40, 6))


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.RangeIndex(1990, 2030), "1990"),
        (pd.period_range("2020-01", periods=40, freq="M"), "2020-01"),
        (pd.interval_range(0, 40), "(0, 1]"),
        (pd.MultiIndex.from_product([range(10), list("abcd")], names=["pig", "visit"]), "0 / a"),
        (pd.MultiIndex.from_product([range(10), range(4)]), "0 / 0"),
    ],
)
def test_parquet_keeps_any_index(path, index, first):
    CLEAN.set_axis(index).to_parquet(path)
    assert_clean(dataset := load(path), names=False)
    assert dataset.row_labels[0] == first
