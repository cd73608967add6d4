"""A full disk costs only the files that do not fit. A limit on their size stands in for it."""

import errno
import gzip
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from builders import command, fit, recording

import bayes_tm as btm
from bayes_tm.benchmark import StudyOptions, run_study
from bayes_tm.data.write import write_csv

resource = pytest.importorskip("resource")

FIT = "fit a.csv --target x --seed 1 --ess 200"
TOO_LARGE = f"{os.strerror(errno.EFBIG)}. Raise the limit"


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv("a.csv", recording([1.0], [0.3], 2048))


def limited(size, *arguments, **streams):
    """Run Python where no file may grow beyond ``size`` bytes."""
    return subprocess.run(
        [sys.executable, "-B", *arguments],
        preexec_fn=partial(resource.setrlimit, resource.RLIMIT_FSIZE, (size, size)),
        text=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
    )


def files():
    return {path.as_posix() for path in Path().rglob("*") if path.is_file()} - {"a.csv"}


@pytest.mark.parametrize(
    ("size", "line", "summary"),
    [
        (20_480, FIT, "amplitude"),
        (0, FIT, "amplitude"),  # There is no room for the checkpoint either.
        (0, "compare a.csv --target x", "amplitude"),  # Nor for the store.
        (20_480, "simulate generic --samples 2048", ""),
    ],
)
def test_a_command_prints_its_summary_and_the_cause(capsys, monkeypatch, size, line, summary):
    done = limited(size, "-m", "bayes_tm", *line.split(), "--out", "out")
    assert done.returncode == 2, done.stderr
    assert done.stderr.splitlines()[-1].startswith(
        f"bayes-tm: error: cannot write 'out': {TOO_LARGE}"
    )
    assert "Traceback" not in done.stderr
    assert done.stderr.count("The run goes on") == (size == 0)
    assert summary in done.stdout
    assert files() == set()
    monkeypatch.setattr("bayes_tm.report.folders.fit.figures", lambda result: ())
    status, printed, _ = command(capsys, *line.split(), "--out", "out")
    assert status == 0
    assert printed.startswith(done.stdout)


def test_a_saved_result_is_whole_wherever_the_room_ends():
    result = fit(btm.read("a.csv"))
    result.save("fit.nc")
    before = Path("fit.nc").read_bytes()
    script = f"""
import resource, bayes_tm as btm
result = btm.load("fit.nc")
for size in range({len(before) // 2}, 0, {-len(before) // 16}):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    try:
        result.save("fit.nc")
    except btm.InputError as error:
        print(error)
"""
    done = limited(len(before), "-c", script)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count(f"cannot write 'fit.nc': {TOO_LARGE}") == 8
    assert (files(), Path("fit.nc").read_bytes()) == ({"fit.nc"}, before)


@pytest.mark.parametrize("errors_too", [False, True])
def test_output_that_is_sent_to_a_file_gets_the_same_status(errors_too):
    with open("log", "w") as log:
        streams = {"stdout": log} | ({"stderr": log} if errors_too else {})
        done = limited(0, "-m", "bayes_tm", "info", "a.csv", **streams)
    assert done.returncode == 2
    assert errors_too or done.stderr.startswith(
        f"bayes-tm: error: cannot write the output: {TOO_LARGE}"
    )


def test_an_archive_that_cannot_be_unpacked_is_not_called_damaged():
    np.save("a.npy", np.arange(4096.0))
    Path("a.gz").write_bytes(gzip.compress(Path("a.npy").read_bytes()))
    done = limited(20_480, "-m", "bayes_tm", "info", "a.gz", "--fs", "1")
    assert done.returncode == 2
    assert f"temporary folder (TMPDIR): {TOO_LARGE}" in done.stderr
    assert len(btm.read("a.gz", fs=1)) == 4096


def fill_after(monkeypatch, count):
    """Let so many files be written."""
    replace, calls = os.replace, []

    def full(source, target):
        calls.append(target)
        if len(calls) > count:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", full)


def test_a_run_outlives_its_checkpoint(monkeypatch):
    like = btm.Phi(btm.Model(btm.read("a.csv"), "x"))
    fill_after(monkeypatch, 2)
    with pytest.warns(UserWarning, match=r"'run.npz': No space.*Free some space") as told:
        result = btm.sample(like, seed=1, checkpoint="run.npz", checkpoint_every=0)
    assert (len(told), files()) == (1, set())
    assert result.to_dict() == btm.sample(like, seed=1).to_dict()


def test_but_a_checkpoint_in_a_wrong_place_is_refused():
    with pytest.raises(btm.InputError, match="Choose another place"):
        btm.fit("a.csv", "x", checkpoint="a.csv/run.npz")


def square(task):
    return {"square": task**2}


def test_a_study_outlives_its_store_and_resumes_from_what_was_kept(monkeypatch):
    study = partial(run_study, square, range(5), StudyOptions(workers=1, store="store"))
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="'store': No") as told:
        fill_after(patch, 2)
        outcomes = study()
    assert [outcome.result["square"] for outcome in outcomes] == [0, 1, 4, 9, 16]
    assert (len(told), len(files())) == (1, 2)
    assert [outcome.resumed for outcome in study()] == [True, True, False, False, False]
