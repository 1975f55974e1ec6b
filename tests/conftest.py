import gc
import os
import socket
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from matplotlib.figure import Figure
from PIL import Image

from bmc_cli.main import main
from bmc_data_loaders.sources.downloads import Download

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
gc.set_threshold(50_000, 20, 100)  # numba keeps millions of objects, which each collection walks

if os.environ.get("BMC_DATA_DIR"):  # tests change folder
    os.environ["BMC_DATA_DIR"] = str(Path(os.environ["BMC_DATA_DIR"]).expanduser().resolve())


@pytest.fixture(scope="session", autouse=True)
def no_publishers():
    """Every download goes to a loopback port of ours that refuses it."""
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("no_proxy", "127.0.0.1")
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/archive.zip"
        download = Download._download

        def on_loopback(self, target):
            own = self.url.startswith("http://127.0.0.1:")
            download(self if own else replace(self, url=url), target)

        patch.setattr(Download, "_download", on_loopback)
        patch.setattr("bmc_data_loaders.sources.downloads.PAUSES", (0, 0))
        yield


@pytest.fixture(scope="session", autouse=True)
def quick_figures():
    """Figures are built but saved blank, as rendering takes a twentieth of the tests' time.

    `make smoke` renders those of every model, and so does a test that asks for `rendered`.
    """
    save = Figure.savefig
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", lambda _, path, **__: Image.new("L", (1, 1)).save(path))
        yield save


@pytest.fixture
def rendered(quick_figures, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", quick_figures)


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    monkeypatch.delenv("BMC_DATA_DIR", raising=False)
    monkeypatch.setattr("bmc_data_loaders.sources.downloads.cache_home", lambda: tmp_path / "cache")


@pytest.fixture
def real_data():
    if not os.environ.get("BMC_DATA_DIR"):
        pytest.skip("BMC_DATA_DIR does not name a folder with the published data sets")


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def bmc(monkeypatch, capsys, tmp_path):
    """The command line, in this process and an empty folder. Only the first argument is split."""
    monkeypatch.chdir(tmp_path)

    def call(words, *more):
        monkeypatch.setattr(sys, "argv", ["bmc", *words.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Ended(stop.value.code, *capsys.readouterr())

    return call
