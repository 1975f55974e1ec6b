"""The lock on a run's folder."""

import errno
import threading
import time

import pytest

from bmc.errors import InputError
from bmc_experiments.jobs import locks
from bmc_experiments.jobs.locks import locked
from bmc_experiments.outputs.files import write_text


@pytest.mark.parametrize("answer", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_with_no_locks_a_killed_job_keeps_nobody_out(tmp_path, monkeypatch, answer):
    def refuse(*_):
        raise OSError(answer, "No locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    never_ended = locked(tmp_path)
    never_ended.__enter__()
    with locked(tmp_path):
        write_text(tmp_path / "run.json", "resumed")
    assert (tmp_path / "run.json").read_text() == "resumed"


def test_a_wait_ends_if_the_holder_is_silent(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "PATIENCE_SECONDS", 0.1)
    with locked(tmp_path), pytest.raises(InputError, match=r"written nothing.*delete.*\.lock"):
        locked(tmp_path, wait=True).__enter__()


def test_a_wait_lasts_while_the_holder_saves_checkpoints(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "PATIENCE_SECONDS", 1.0)
    (tmp_path / "checkpoints").mkdir()
    holding = threading.Event()

    def run():
        with locked(tmp_path):
            holding.set()
            for step in range(50):
                write_text(tmp_path / "checkpoints/chain", str(step))
                time.sleep(0.05)

    threading.Thread(target=run).start()
    holding.wait()
    with locked(tmp_path, wait=True):
        assert (tmp_path / "checkpoints/chain").read_text() == "49"
