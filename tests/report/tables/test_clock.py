"""What a summary, a warning and a plot say of a recording's clock."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_tm as btm
from bayes_tm.cli.main import main

DATES = pd.date_range("2025-05-01", periods=3000, freq="100ms")


def table(path, times, glitch=0):
    s, noise = np.random.default_rng(2).normal(size=(2, 3000))
    noise[1500] += glitch
    pd.DataFrame({"timestamp": times, "x": 2 * s + noise, "s": s}).to_csv(path, index=False)
    return str(path)


def printed(capsys, *words):
    assert main([str(word) for word in words]) == 0
    return " ".join(" ".join(capsys.readouterr()).split())


def test_every_summary_states_the_rate_the_length_and_the_assumed_unit(tmp_path, capsys):
    path, out = table(tmp_path / "a.csv", 112_500_000 + 100_000 * np.arange(3000)), tmp_path / "fit"
    stated = "3,000 samples at 1e-05 Hz, 9.506 years, assuming that 'timestamp' is in seconds"
    fit = printed(capsys, "fit", path, "--target", "x", "--seed", 1, "--ess", 200, "--out", out)
    assert stated in fit
    assert "[unlikely-clock]" in fit
    assert stated in printed(capsys, "apply", out, path)
    assert stated in printed(capsys, "compare", path, "--target", "x")
    assert stated in btm.load(out / "posterior.nc").summary()
    assert stated[:40] in (out / "report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def dated(tmp_path_factory):
    path = table(tmp_path_factory.mktemp("dated") / "a.csv", DATES, glitch=40)
    return path, btm.sample(btm.Phi(btm.Model(btm.read(path), "x")), seed=1, ess=200)


def test_a_warning_gives_dates_that_exclude_takes(dated, capsys):
    path, result = dated
    assert "10 Hz, 5 min from 2025-05-01T00:00:00Z, assuming that the dates" in result.summary()
    message = next(w.message for w in result.warnings if w.code == "non-stationary")
    assert re.search(r"glitch at 2025-05-01T00:02:(29|30)", message)
    advice = re.search(r"--exclude 2025\S+Z 2025\S+Z", message)[0].split()
    after = printed(capsys, "fit", path, "--target", "x", "--seed", 1, "--ess", 200, *advice)
    assert "non-stationary" not in after


def test_the_series_are_drawn_against_dates(dated):
    figure = dated[1].plot_series()
    figure.draw_without_rendering()
    ax = figure.axes[1]
    assert (ax.get_xlabel(), ax.lines[0].get_xdata()[0]) == ("time [UTC]", DATES[0])
    assert "00:02" in [label.get_text() for label in ax.get_xticklabels()]
