"""Imports run one way."""

import ast

import pytest

from tests.support.fitting import ROOT

# Each layer's folder and import name. `bmc` stands for the engines, which are all but `bmc.api`.
LAYERS = {
    "bmc": "bmc",
    "data_loaders": "bmc_data_loaders",
    "bmc/api": "bmc.api",
    "experiments": "bmc_experiments",
    "bmc_cli": "bmc_cli",
    "benchmarks": "benchmarks",
}
NOT_BELOW_EXPERIMENTS = ["hydra", "omegaconf", "typer", "rich", "matplotlib"]
# The public names, and the two that write and read a run's folder. Each is imported on first use.
UPWARD = {
    "bmc/__init__.py": {"bmc.api"},
    "bmc/api/plan.py": {"bmc_experiments"},
    "bmc/api/functions.py": {"bmc_experiments"},
}


def imported(source, among):
    """Those of the packages that the code imports, anywhere in it."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {f"{node.module}.{alias.name}" for alias in node.names}
    return {package for package in among for name in found if f"{name}.".startswith(f"{package}.")}


def test_an_import_within_a_function_is_seen():
    assert imported("def f():\n    from bmc import api", LAYERS.values()) == {"bmc", "bmc.api"}


@pytest.mark.parametrize("folder", list(LAYERS)[:-1])
def test_no_layer_imports_a_later_one(folder):
    place = list(LAYERS).index(folder)
    barred = list(LAYERS.values())[place + 1 :] + NOT_BELOW_EXPERIMENTS * (place < 3)
    paths = [path.relative_to(ROOT).as_posix() for path in (ROOT / folder).rglob("*.py")]
    paths = [path for path in paths if folder != "bmc" or not path.startswith("bmc/api/")]
    assert paths
    for path in paths:
        assert imported((ROOT / path).read_text("utf-8"), barred) == UPWARD.get(path, set()), path
