"""Every stage that takes a while says so on a terminal, and nowhere else."""

import io
import sys
import threading

import pytest
from builders import recording

import bayes_tm as btm
from bayes_tm import progress
from bayes_tm.benchmark import StudyOptions, run_study
from bayes_tm.cli.main import main
from bayes_tm.data.write import write_csv


class Terminal(io.StringIO):
    def isatty(self):
        return True


def watch(monkeypatch, stream, patience=0.0):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


def test_each_stage_of_a_fit_is_named(monkeypatch, tmp_path):
    write_csv(tmp_path / "run.csv", recording())
    screen = watch(monkeypatch, Terminal())
    assert main(["fit", str(tmp_path / "run.csv"), "--target=x", f"--out={tmp_path}/out"]) == 0
    stages = ["reading", "building the model", "emcee", "weighing the signals"]
    stages += ["measuring the noise", "checking the fit", "writing", "drawing"]
    assert [label for label in stages if f"\r{label}: " not in screen.getvalue()] == []
    assert "\n" not in screen.getvalue()


@pytest.mark.parametrize(("stream", "patience"), [(io.StringIO, 0.0), (Terminal, 60.0)])
def test_a_pipe_and_a_short_stage_get_nothing(monkeypatch, stream, patience):
    screen = watch(monkeypatch, stream(), patience)
    btm.sample(btm.Phi(btm.Model(recording(), "x")), seed=1).to_dict()
    assert screen.getvalue() == ""


def test_the_fits_of_a_study_show_nothing_of_their_own(monkeypatch):
    screen, options = watch(monkeypatch, Terminal()), StudyOptions(workers=1, progress=False)
    (outcome,) = run_study(lambda _: {"band": btm.Model(recording(), "x").band}, [0], options)
    assert outcome.ok
    assert screen.getvalue() == ""


def test_an_interrupted_stage_clears_its_line_and_leaves_the_next_one_free(monkeypatch):
    screen = watch(monkeypatch, Terminal())
    with pytest.raises(KeyboardInterrupt), progress.stage("first", "rows") as report:
        report(1, 4)
        raise KeyboardInterrupt
    assert "1/4" in screen.getvalue()
    assert screen.getvalue().endswith(" \r")
    assert not any(isinstance(thread, progress.Line) for thread in threading.enumerate())
    with progress.stage("second"):
        pass
    assert "second: 00:00" in screen.getvalue()
