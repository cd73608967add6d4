"""`btm.fit(out=)` refuses a folder before the fit, and never loses a finished one."""

import errno
import os
import shutil
import sys
from code import InteractiveInterpreter
from pathlib import Path

import pytest
from advice import refused
from builders import recording

import bayes_tm as btm
from bayes_tm.data.write import write_csv


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_tm.report.folders.fit.figures", lambda result: ())
    write_csv("a.csv", recording([1.0], [0.3], 2048))
    write_csv("mine/noise-2.csv", recording([1.0], [0.3], 2048, seed=1))
    write_csv("quiet/residual.csv", recording([0.0], [0.0], 2048, seed=2))


def fit(out, data="a.csv", **options):
    return btm.fit(data, "x", seed=1, ess=200, out=out, **options)


@pytest.mark.parametrize(
    ("out", "options", "told"),
    [
        ("a.csv", dict, "Choose another place"),
        ("a.csv/results", dict, "Choose another place"),
        (f"new/{'long' * 100}", dict, "Choose another place"),
        ("a\0b", dict, "cannot be the name"),
        ("mine", lambda: {"data": ["a.csv", "mine/noise-2.csv"]}, "Name another folder"),
        ("quiet", lambda: {"data": btm.read("quiet/residual.csv")}, "Name another folder"),
        ("quiet", lambda: {"statistic": "f", "psd": "quiet/residual.csv"}, "Name another folder"),
        ("quiet", lambda: {"statistic": "f", "psd": [btm.read("quiet/residual.csv")]}, "another"),
    ],
    ids=range(8),
)
def test_a_folder_is_refused_before_the_fit(monkeypatch, out, options, told):
    before = sorted(Path().rglob("*"))
    with monkeypatch.context() as patch:
        patch.setattr(
            "bayes_tm.inference.job.fit.Candidate", lambda *_, **__: pytest.fail("fitted")
        )
        refused(lambda: fit(out, **options()), told)
    assert sorted(Path().rglob("*")) == before
    assert fit("another", **options()).to_dict() == btm.load("another/posterior.nc").to_dict()


def test_a_copy_of_an_earlier_spectrum_frees_its_folder():
    fit("fit")
    psd = shutil.copy("fit/noise.csv", "noise.csv")
    fit("fit", statistic="f", psd=psd)
    assert btm.load("fit/posterior.nc").description.statistic == "f"


@pytest.mark.parametrize(
    ("step", "error"),
    [("write_table", OSError(errno.ENOSPC, "No space left")), ("page", RuntimeError("no fonts"))],
)
def test_a_write_that_fails_later_hands_the_fit_over(monkeypatch, step, error):
    def fail(*_):
        raise error

    prompt = InteractiveInterpreter({"fit": fit, "sys": sys})
    with monkeypatch.context() as patch:
        patch.setattr(f"bayes_tm.report.folders.fit.{step}", fail)
        prompt.runsource("fit('fit')")
    assert isinstance(sys.last_value, btm.InputError)
    assert error.args[-1] in str(sys.last_value)
    advised = str(sys.last_value).split()[-1]
    prompt.runsource(f"{advised}write('another')")
    assert btm.load("another/posterior.nc").to_dict() == fit(None).to_dict()
    assert "fit.toml" in os.listdir("another")
