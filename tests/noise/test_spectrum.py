"""The smooth spectrum and what is linear in it. `benchmarks/spectrum.py` is the larger study."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from builders import changed, command, recording
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import bayes_tm as btm
from bayes_tm.data.write import write_csv
from bayes_tm.noise.allan import kernel
from bayes_tm.noise.curve import fit_curve
from bayes_tm.noise.periodogram import Periodogram

STORED = Path(__file__).parents[1] / "stored"
SAMPLES, LINES = 16384, {0.0517: 30.0, 0.2031: 0.08}


def red(f):
    return 1 + (0.01 / f) ** 2


def resonant(f):
    return 1 + 100 / (1 + (60 * (f / 0.05 - 1)) ** 2)


def fitted(data, **options):
    return btm.fit(data, "x", seed=1, ess=200, **options)


def lined(seed=0):
    data = recording([2.0], [0.7], SAMPLES, seed, noise=red)
    waves = sum(2**0.5 * rms * np.cos(2 * np.pi * f * data.times) for f, rms in LINES.items())
    return changed(data, x=data["x"] + waves)


@pytest.fixture(scope="module")
def result():
    return fitted(lined())


@pytest.mark.parametrize("psd", [np.ones_like, red, resonant])
def test_the_band_holds_the_truth(psd):
    """Over 30 spectra the coverage scatters by under 3 %. A truth that is 20 % higher is missed."""
    f, places, held = np.arange(4, 8000) / 20_000, np.geomspace(2e-4, 0.39, 200), []
    for rng in map(np.random.default_rng, range(30)):
        bins = Periodogram.of_bins(f, psd(f) * rng.exponential(size=len(f)), np.ones(len(f)))
        draws = fit_curve(bins, 200, rng)[0](places)
        held.append(
            [abs(np.mean(draws < np.log(k * psd(places)), 0) - 0.5) < 0.45 for k in (1, 1.44)]
        )
    right, control = np.mean(held, axis=(0, 2))
    assert 0.83 < right < 0.97
    assert control < 0.55


def test_a_knee_among_the_lowest_bins_is_not_passed_by():
    """With no allowance for one, the band holds the truth there 45 % of the time, not 65."""
    shape = np.geomspace(1, 3000, 500).round()
    f, held = (np.cumsum(shape) + 1 - shape / 2) * 2e-6, []
    psd = 1 + 3e-5 / f
    for rng in map(np.random.default_rng, range(20)):
        bins = Periodogram.of_bins(f, psd * rng.gamma(shape) / shape, shape)
        draws = fit_curve(bins, 200, rng)[0](f[:10])
        held.append(abs(np.mean(draws < np.log(psd[:10]), 0) - 0.5) < 0.45)
    assert np.mean(held) > 0.55


@given(st.floats(-60, 30), st.floats(-6, 6), st.integers(20, 3000))
def test_a_power_law_of_any_scale_is_followed(exponent, slope, count):
    f = np.arange(4, 4 + count) / count
    psd = 10**exponent * f**slope
    curve = fit_curve(Periodogram.of_bins(f, psd, np.ones(count)), 200, np.random.default_rng(0))[0]
    draws = curve(f[:: count // 10])
    assert np.all(np.abs(np.median(draws, 0) - np.log(psd[:: count // 10])) < draws.std(0))


@pytest.mark.parametrize("gaps", [False, True])
def test_lines_are_measured_and_leave_the_curve_alone(result, gaps):
    spectrum = (fitted(lined().exclude(7000, 7100)) if gaps else result).spectrum()
    assert [line.frequency for line in spectrum.lines] == pytest.approx(list(LINES), abs=2e-5)
    for line, rms in zip(spectrum.lines, LINES.values(), strict=True):
        assert abs(line.rms.mean() - rms) < 3 * line.rms.std() < 0.04
    near = np.add.outer(list(LINES), np.array([-20, -6, 0, 6, 20]) / SAMPLES)
    np.testing.assert_allclose(spectrum.asd(near), red(near) ** 0.5, rtol=0.05)


def test_a_resonance_is_part_of_the_curve():
    spectrum = fitted(recording([2.0], [0.7], SAMPLES, noise=resonant)).spectrum()
    assert spectrum.lines == []
    assert spectrum.asd(0.05) == pytest.approx(101**0.5, rel=0.25)


@pytest.mark.parametrize("band", [(0.001, 0.04), (0.06, 0.4), (0.01, 0.1)])
def test_the_rms_is_the_integral_with_the_lines(result, band):
    draws = result.spectrum().rms(*band)
    true = quad(red, *band)[0] + sum(v**2 for f, v in LINES.items() if band[0] < f < band[1])
    assert abs(draws.mean() - true**0.5) < 3 * draws.std() < 0.15 * true**0.5


def test_it_serves_as_the_psd_of_a_later_fit(result):
    later = fitted(lined(1), statistic="gaussian", psd=result.spectrum())
    assert later.warnings == []
    assert later.amplitudes["s1"].std() == pytest.approx(result.amplitudes["s1"].std(), rel=0.15)


@given(st.floats(1e-6, 0.4), st.floats(1e-3, 0.03), st.integers(1, 300))
def test_the_allan_kernel_is_the_mean_over_a_span(low, width, tau):
    f = np.linspace(low, low * (1 + width), 2001)
    direct = np.trapezoid(8 * np.sin(np.pi * f * tau) ** 4 / tau**2, f) / np.ptp(f)
    found = kernel(f[:1], f[-1:], np.array([tau]), "phase", 1.0)
    assert found[0, 0] == pytest.approx(direct, rel=2e-3, abs=1e-14)


@pytest.mark.parametrize(("kind", "options"), [("phase", {}), ("frequency", {"band": (0.5, 2)})])
def test_the_allan_deviation_is_that_of_allantools(kind, options):
    allantools = pytest.importorskip("allantools")
    white = np.random.default_rng(0).standard_normal((2, 40_000))
    series = 1e-9 * (white[0] + 0.05 * np.cumsum(white[1]) + np.sin(2.9 * np.arange(40_000)))
    spectrum, taus = (
        fitted(btm.Recording({"x": series}, 10.0), **options).spectrum(),
        [0.1, 0.3, 2, 20],
    )
    peer = allantools.oadev(series, 10.0, kind.removesuffix("uency"), taus)[1]
    draws = spectrum.allan(taus, kind)
    assert np.all(np.abs(draws.mean(axis=0) - peer) < 2 * draws.std(axis=0) + 0.005 * peer)
    assert np.all(draws.std(axis=0) < 0.08 * peer)


def test_the_clock_has_stable32s_allan_deviation(outside_data):
    spectrum = btm.fit(outside_data / "caesium_phase.txt.gz", "col1", seed=1).spectrum()
    draws = spectrum.allan([1, 10, 100, 1000, 10_000], "phase")
    stable32 = np.array([3.317e-10, 3.212e-11, 3.404e-12, 4.73e-13, 1.01e-13])
    np.testing.assert_allclose(draws.mean(axis=0)[:4], stable32[:4], rtol=0.01)
    assert abs(draws[:, 4].mean() - stable32[4]) < 0.08 * stable32[4] + draws[:, 4].std()


def test_a_robust_fit_of_a_lone_channel_with_gaps_has_one():
    series = np.random.default_rng(0).standard_normal(8000)
    series[[1000, 3000, 3001]], series[5000] = np.nan, 300
    spectrum = fitted(btm.Recording({"x": series}, 1.0), robust=True).spectrum()
    assert spectrum.allan(1, "frequency").mean() == pytest.approx(1, abs=0.03)


def test_a_poor_calibration_widens_every_interval():
    quiet = recording([2.0], [0.7], SAMPLES, 5, signals=lambda f: 400 + 0 * f)
    good, poor = (
        btm.Operator(fitted(recording([2.0], [0.7], 4096, 2, signals=lambda f, k=k: k + 0 * f)))
        for k in (1e6, 0.5)
    )
    spreads = []
    for found in (good.measure(quiet), poor.measure(quiet)):
        spectrum, left = found.spectrum(), found.projection().residual
        draws = spectrum.draws(0.2), spectrum.rms(0.1, 0.3), found.fit_noise("white").white
        spreads.append([*(v.std() / v.mean() for v in draws), np.log(left.asd_q95 / left.asd)[-2]])
    assert np.all(np.divide(*spreads[::-1]) > 4)
    assert pickle.loads(pickle.dumps(found)).spectrum().asd(0.2) == spectrum.asd(0.2)


def test_a_stored_result_gives_the_same(result, tmp_path):
    asked = result.reported(at=[0.01, 0.45], rms=(0.01, 0.1), allan="phase")
    asked.save(tmp_path / "fit.nc")
    loaded = btm.load(tmp_path / "fit.nc")
    assert loaded.to_dict() == asked.to_dict()
    assert [one["in_band"] for one in loaded.to_dict()["spectrum"][0]["at"]] == [True, False]
    assert loaded.coherence().multiple.to_dict() == result.coherence().multiple.to_dict()


@pytest.mark.parametrize("name", ["result-format-1.nc", "result-format-2.nc"])
def test_an_earlier_release_gives_what_its_series_allows(name, tmp_path):
    old = btm.load(STORED / name)
    means = old.noise()
    assert np.median(old.spectrum().asd(means.frequency) / means.asd) == pytest.approx(1, abs=0.06)
    assert np.isfinite(old.fit_noise("white").log_evidence)
    with pytest.raises(btm.InputError, match="Fit the data again, or take budget"):
        old.projection()
    old.save(tmp_path / "again.nc")
    assert btm.load(tmp_path / "again.nc").to_dict() == old.to_dict()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: s.rms(0, 0.1), "from 0.00013 to 0.5 Hz"),
        (lambda s: s.rms(0.2, 0.1), "low < high"),
        (lambda s: s.allan([0.5], "phase"), "from one sample"),
        (lambda s: s.allan([1], "time"), "'phase'"),
        (lambda s: s.asd(["a"]), "give numbers"),
        (lambda s: s.asd(0.1, 90), "from 0 to 1"),
    ],
)
def test_what_cannot_be_given_is_refused(result, call, words):
    with pytest.raises(btm.InputError, match=words):
        call(result.spectrum())


def test_apply_prints_the_noise_where_asked_and_writes_a_report(result, tmp_path, capsys):
    result.save(calibration := tmp_path / "fit.nc")
    write_csv(path := tmp_path / "quiet.csv", lined(3))
    line = ["apply", calibration, path, "--noise-bins", 4, "--allan", "phase", "--at"]
    status, _, error = command(capsys, *line, "1e-9")
    lowest = error.split("from ")[1].split()[0]
    assert (status, "gives a spectrum from" in error) == (2, True)
    printed = command(capsys, *line, f"{lowest},0.1", "--out", tmp_path / "out")[1]
    record = json.loads((tmp_path / "out" / "summary.json").read_text())
    found = record["spectrum"][0]["at"][1]["asd"]
    assert abs(found["mean"] - red(0.1) ** 0.5) < 3 * found["sd"] < 0.1
    assert len(record["noise"][0]["calibration_asd"]) == len(record["noise"][0]["asd"]) > 45
    assert all(words in printed for words in ("ASD at 0.1 Hz", "line at 0.0517", "Allan deviation"))
    assert "passed its checks" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("seed", range(4))
def test_it_stays_finite_where_one_stretch_is_far_louder_than_the_rest(seed):
    rng = np.random.default_rng(seed)
    series = rng.standard_normal(5000)
    series[[800, 1450, 2350, 3050, 3900]], series[[1700, 1990, 2030]] = np.nan, 1e5
    spectrum = fitted(btm.Recording({"x": series}, 1.0)).spectrum()
    assert np.log(spectrum.draws(spectrum.frequency)).std(axis=0).max() < 50
