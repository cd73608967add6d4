"""A curve claims only what its signal shows, and its cleaned series keeps its samples."""

import numpy as np
import pytest
from mixtures import DRIVES, inside_region, sparse_drive
from scipy.signal import lfilter, welch

import bayes_tm as btm
from bayes_tm.engine.linear import blind


def smooth(data, **options):
    return btm.fit(data, "x", coupling="smooth", seed=1, **options)


def coverage(drive):
    problems = (sparse_drive(seed, drive, 4096) for seed in range(3))
    return np.mean(np.concatenate([inside_region(smooth(data), *rest) for data, *rest in problems]))


@pytest.mark.parametrize("drive", DRIVES)
def test_the_region_holds_the_truth_where_the_signal_has_no_power(drive):
    assert coverage(drive) >= 0.85


def test_the_learnt_stiffness_alone_does_not(monkeypatch):
    monkeypatch.setattr(blind, "_SPREAD", 0.0)
    assert coverage("lines over a floor") < 0.7


def test_lines_of_one_gain_make_no_plateau_and_are_still_measured():
    rng, tones = np.random.default_rng(0), np.array([0.0387, 0.0418, 0.0805, 0.0833])
    tide = np.cos(2 * np.pi * (np.outer(np.arange(8000), tones) + rng.random(4))).sum(axis=1)
    found = smooth(btm.Recording({"x": tide + rng.standard_normal(8000), "s": tide}, 1.0))
    assert found.plateau("s") is None
    assert found.response("s", tones).error.max() < 0.05
    assert found.response("s", [0.01, 0.058, 0.2]).error.min() > 0.4


def test_the_leakage_of_a_strong_tide_is_no_measurement():
    rng, tones = np.random.default_rng(0), np.array([36.3, 39.2, 75.4, 78.1]) / 8000
    tide = 300 * np.cos(2 * np.pi * (np.outer(np.arange(8000), tones) + rng.random(4))).sum(axis=1)
    found = smooth(btm.Recording({"x": tide + rng.standard_normal(8000), "s": tide}, 1.0))
    assert found.plateau("s") is None
    assert found.response("s", tones).error.max() < 0.01
    assert found.response("s", np.array([8, 15, 130]) / 8000).error.min() > 0.2


def test_a_long_memory_costs_the_cleaned_series_few_samples():
    s, noise = np.random.default_rng(0).standard_normal((2, 6000))
    x = lfilter([1], [1, -0.995], s) + 0.01 * noise
    data = btm.Recording({"x": x[2000:], "s": s[2000:]}, 1.0)
    found = smooth(data)
    assert sum(found.couplings["s"].coupling.margins) > 0.1 * len(data)
    for cleaned in (found.residual(), btm.Operator(found)(data)):
        assert np.isnan(cleaned["x"]).mean() < 0.07
        _, psd = welch(cleaned["x"][np.isfinite(cleaned["x"])], average="median")
        assert np.median(psd) == pytest.approx(2 * 0.01**2, rel=0.2)


@pytest.fixture(scope="module")
def driven_high():
    rng, f = np.random.default_rng(0), np.fft.rfftfreq(16_000)
    drive = np.fft.rfft(rng.standard_normal(16_000)) * (f < 0.44)
    response = 1 / (1 + 1j * f / 0.425 / 40 - (f / 0.425) ** 2)
    x, s = np.fft.irfft([drive * response, drive])[:, :8000]
    return btm.Recording({"x": x + 0.1 * rng.standard_normal(8000), "s": s}, 1.0)


def test_a_signal_that_goes_on_above_the_band_is_named_and_the_advice_works(driven_high):
    found = smooth(driven_high)
    (warning,) = (w for w in found.warnings if w.code == "signal-outside-band")
    assert "--band 0 0.45" in warning.message
    chosen = btm.fit(driven_high, "x", auto=True, seed=1)
    for better in (smooth(driven_high, band=warning.details["suggested_band"]), chosen):
        assert "signal-outside-band" not in [w.code for w in better.warnings]
        assert np.nanstd(better.residual()["x"]) < 0.11 < 1 < np.nanstd(found.residual()["x"])


def test_a_stated_band_is_meant(driven_high):
    assert smooth(driven_high, band=(0.01, 0.3)).warnings == []
