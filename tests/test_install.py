"""`bmc` from any folder: as installed for these tests, and from a built wheel."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

SWEEP = "run -m model=column-mean seed=0,1 out=sweep"


def test_the_installed_command(tmp_path):
    command = [Path(sys.executable).with_name("bmc"), *SWEEP.split()]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert (tmp_path / "sweep/1/metrics.json").exists()


def test_a_wheel_holds_all_that_is_needed_and_is_never_written_to(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    installed = set(site.rglob("*"))
    assert site / "conf/hydra/launcher/slurm.yaml" in installed
    # With -S the editable install's path file is not read, so nothing falls back on the checkout.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries])}
    for words in SWEEP, "report sweep":
        command = [sys.executable, "-BS", "-m", "bmc_cli", *words.split()]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "sweep/report.html").exists()
    assert set(site.rglob("*")) == installed
