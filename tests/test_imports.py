"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["bmc", "data_loaders", "experiments", "bmc_cli", "benchmarks"]
NOT_IN_THE_ENGINES = {"hydra", "omegaconf", "typer", "rich", "matplotlib"}


def imported(source):
    """The packages that the code imports, anywhere in it."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found.add(node.module or "")
    return {name.partition(".")[0] for name in found}


def test_an_import_within_a_function_is_seen():
    assert imported("def f():\n    from experiments.job import Job") == {"experiments"}


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_no_layer_imports_a_later_one(layer):
    barred = set(LAYERS[LAYERS.index(layer) + 1 :])
    barred |= NOT_IN_THE_ENGINES if layer in ("bmc", "data_loaders") else set()
    found = {path: imported(path.read_text("utf-8")) for path in (ROOT / layer).rglob("*.py")}
    assert found
    assert {path: names & barred for path, names in found.items() if names & barred} == {}
