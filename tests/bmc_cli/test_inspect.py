"""`bmc inspect`, and settings that hold real names."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support.tables import CASES, CLEAN

NAME = "Größe, netto [cm]"


def test_it_shows_the_columns_the_decisions_and_their_settings(bmc):
    status, out, _ = bmc("inspect", CASES / "code-for-missing.csv")
    assert status == 0 and "wide, 40 × 6, with 215 values, 25 gaps" in out
    assert "-999 taken as 25 gaps  ['data.not_missing=[-999]']" in out
    found = json.loads(bmc("inspect --json", CASES / "id-and-date.csv").out)
    assert [(own["kind"], own["role"]) for own in found["columns"][:3]] == [
        ("label", "row names"), ("date", "set aside"), ("continuous", "fitted"),
    ]  # fmt: skip
    glucose = found["columns"][2]
    assert (glucose["gaps"], glucose["max"]) == (CLEAN.glucose.isna().sum(), CLEAN.glucose.max())


def test_open_questions_come_with_the_likelier_reading(bmc):
    Path("a.csv").write_text(CLEAN.to_csv().replace("39.93", "lost"))
    status, out, _ = bmc("inspect a.csv")
    assert status == 2 and "40 × 6" in out and """assumes 'data.missing=["lost"]'""" in out
    assert bmc("inspect a.csv", 'data.missing=["lost"]', "model=svd").status == 0
    assert "data.missing" in bmc("inspect a.csv data.mising=1").err


def test_it_imports_no_model_and_nothing_slow():
    code = (
        f"import sys; from bmc_cli import inspecting; from pathlib import Path; "
        f"inspecting.report(Path({str(CASES / 'clean.csv')!r}), [], False); print(*sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    slow = {"numba", "hydra", "matplotlib", "scipy.sparse", "pydantic", "xarray", "PIL"}
    assert not slow & set(ran.stdout.split())


@pytest.mark.parametrize(
    "setting",
    [
        f'data.ignore=["{NAME}"]',
        f'data.kinds={{"{NAME}": label}}',
        "data.kinds={Größe*:label}",
        "data.kinds=kinds.yaml",
        "data.keep=[glucose,lactate,urea,albumin,*in]",
    ],
)
def test_any_name_reaches_a_run_and_an_inspection(bmc, setting):
    CLEAN.assign(**{NAME: CLEAN.urea * 2}).to_csv("a.csv")
    Path("kinds.yaml").write_text(f"{NAME}: label\n", "utf-8")
    assert "40 × 6" in bmc("inspect a.csv", setting).out
    assert bmc("run --file a.csv model=column-mean out=a", setting).status == 0
    assert set(pd.read_csv("a/gaps.csv").column) == set(CLEAN)
