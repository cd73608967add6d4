"""Runs that share a folder leave each other's checkpoints alone, whether alive or killed."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from advice import refused
from builders import command, recording

import bayes_tm as btm
from bayes_tm import files
from bayes_tm.data.write import write_csv
from bayes_tm.inference.sampling.checkpoint import Checkpoint

FIT = "--target x --seed 1 --ess 600 --json"
GET = Checkpoint.get


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_tm.report.folders.fit.figures", lambda result: ())
    for seed, name in enumerate(["a.csv", "b.csv"]):
        write_csv(name, recording([1.0], [0.3], 2048, seed))


@pytest.fixture
def run(capsys):
    return lambda line: command(capsys, "fit", *f"{FIT} {line}".split())


def before_the_third_block(monkeypatch, action):
    """Call ``action`` once, in the middle of the next run."""

    def get(self, number, compute):
        if number == 2:
            monkeypatch.setattr(Checkpoint, "get", GET)
            action()
        return GET(self, number, compute)

    monkeypatch.setattr(Checkpoint, "get", get)


def leftovers():
    return sorted(name for name in os.listdir("out") if "checkpoint" in name or ".lock" in name)


def ctrl_c():
    raise KeyboardInterrupt


def test_a_killed_run_blocks_nobody_and_resumes_later(run, monkeypatch):
    script = (
        "import os; from bayes_tm.cli.main import main\n"
        "from bayes_tm.inference.sampling.checkpoint import Checkpoint\n"
        "get = Checkpoint.get\n"
        "def die(self, number, compute):\n"
        "    self.every = 0\n"
        "    return get(self, number, compute) if number < 2 else os._exit(9)\n"
        "Checkpoint.get = die; main()"
    )
    line = [sys.executable, "-c", script, "fit", "a.csv", *FIT.split(), "--out", "out"]
    assert subprocess.run(line).returncode == 9
    killed = Path("out/checkpoint.npz").read_bytes()
    for other in ("b.csv", "a.csv --seed 2", "a.csv --max-delay 3"):
        status, _, told = run(f"{other} --out out")
        assert status == 0, told
        assert "is another run's, so this one keeps 'checkpoint-2.npz'" in told
        assert Path("out/checkpoint.npz").read_bytes() == killed

    whole, computed = run("a.csv"), []

    def get(self, number, compute):
        return GET(self, number, lambda: computed.append(number) or compute())

    monkeypatch.setattr(Checkpoint, "get", get)
    assert run("a.csv --out out") == whole
    assert (computed[0], leftovers()) == (2, [])


def test_a_run_finds_its_own_checkpoint_when_an_earlier_name_is_free_again(run, monkeypatch):
    for name in ("a.csv", "b.csv"):
        before_the_third_block(monkeypatch, ctrl_c)
        assert run(f"{name} --out out")[0] == 130
    assert leftovers() == ["checkpoint-2.npz", "checkpoint.npz"]
    assert (run("a.csv --out out")[0], leftovers()) == (0, ["checkpoint-2.npz"])
    assert (run("b.csv --out out")[0], leftovers()) == (0, [])


@pytest.mark.parametrize("second", ["b.csv", "a.csv"])
def test_two_commands_at_once_each_have_a_checkpoint(run, monkeypatch, second):
    def meanwhile():
        live = Path("out/checkpoint.npz").read_bytes()
        status, _, told = run(f"{second} --out out")
        assert (status, "delete" in told) == (0, False)
        assert Path("out/checkpoint.npz").read_bytes() == live

    before_the_third_block(monkeypatch, meanwhile)
    assert run("a.csv --out out")[0] == 0
    assert (Checkpoint.get, leftovers()) == (GET, [])


@pytest.mark.parametrize("second", ["b.csv", "a.csv"])
def test_a_named_checkpoint_that_is_in_use_is_refused(monkeypatch, second):
    def fit(name, checkpoint="run.npz"):
        return btm.fit(name, "x", seed=1, ess=600, checkpoint=checkpoint)

    def meanwhile():
        refused(lambda: fit(second), r"still going\. Wait for it to end, or name another file\.$")
        assert fit(second, "another.npz").diagnostics.converged
        assert Path("run.npz").exists()

    before_the_third_block(monkeypatch, meanwhile)
    fit("a.csv")
    assert Checkpoint.get is GET
    assert fit(second).diagnostics.converged
    assert sorted(os.listdir()) == ["a.csv", "b.csv"]


def test_a_claim_has_one_holder_at_a_time(monkeypatch):
    monkeypatch.setattr(files, "_LOCK_RETRY", 0)
    np.save("count.npy", 0)

    def add(_):
        with files.claim(Path("count.npy"), wait=True):
            np.save("count.npy", np.load("count.npy") + 1)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(add, range(200)))
    assert np.load("count.npy") == 200


def test_a_file_system_without_locks_still_takes_a_fit(run, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    assert (run("a.csv --out out")[0], leftovers()) == (0, [])
