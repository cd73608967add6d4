"""A result saved by an earlier release still opens, whole. Never write these files again.

``result-format-1.nc`` is release 0.1.0's dynesty fit to two simulated recordings, cut to 200 draws
a chain. It has a fixed signal, a shared delay, a notch and a warning. The values below are those
of the result before it was saved.
"""

import shutil
import warnings
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
import pytest

import bayes_tm as btm
from bayes_tm.inference.results.storage import FORMAT

STORED = Path(__file__).parent / "stored"
FIRST = STORED / "result-format-1.nc"
SIGNALS = ["force", "tilt/φ", "known", "idle"]
MEANS = [1.489091663, -0.7338677123, -0.05405083393, 0.5961736996, 0.1261650069]


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=0)


@pytest.fixture(scope="module", params=["as stored", "saved again"])
def result(request, tmp_path_factory):
    if request.param == "as stored":
        return btm.load(FIRST)
    path = tmp_path_factory.mktemp("stored") / "again.nc"
    btm.load(FIRST).save(path)
    return btm.load(path)


def test_every_format_has_a_stored_file():
    expected = {f"result-format-{number}.nc" for number in range(1, FORMAT + 1)}
    assert {path.name for path in STORED.glob("result-*.nc")} == expected


def test_the_description(result):
    about = result.description
    assert (about.statistic, about.sampler, about.seed, about.target) == ("phi", "dynesty", 1, "x")
    assert (about.signals, about.band, about.notches) == (SIGNALS, [0.02, 0.8], [[0.3, 0.32]])
    assert about.units == {"x": "m", "force": "N", "tilt/φ": "rad", "known": "m", "idle": "K"}
    assert result.to_dict()["priors"] == {
        "amplitude[force]": "normal(0, 19.3451)",
        "amplitude[tilt/φ]": "normal(0, 19.9783)",
        "amplitude[idle]": "normal(0, 19.8711)",
        "delay[force]": "uniform(-2, 2)",
        "delay[idle]": "uniform(-2, 2)",
    }
    assert_close(about.best, [1.490116441, -0.732156456, -0.0815642301, 0.595954945, 0.0540336049])
    assert about.digest == "ea800abb362ff3384ecdbb48e350e282c9d43454591e7a533ed55f45d095d87b"


def test_the_draws(result):
    assert result.draws.shape == (4, 200, 5)
    assert_close(result.draws.mean(axis=(0, 1)), MEANS)
    amplitudes = [result.amplitudes[name][0] for name in SIGNALS]
    assert_close(amplitudes, [1.428306278, -0.7103759159, 0.25, -0.01778069293])
    delays = [result.delays[name][-1] for name in SIGNALS]
    assert_close(delays, [0.5989450524, 0.5989450524, 0.0, -0.1041221321])


def test_the_verdicts(result):
    found, evidence = result.diagnostics, result.log_evidence
    assert (found.evaluations, found.converged) == (3711, True)
    assert_close([found.ess, found.r_hat], [3015.033061, 1.000296534])
    assert_close([evidence.value, evidence.error], [596.4443698, 0.005165702483])
    (warning,) = result.warnings
    assert (warning.code, warning.signal, warning.details) == ("delay-unconstrained", "idle", {})
    assert warning.message.startswith("The delay of 'idle' is not measured")
    factors = [result.relevance[name].log_bayes_factor for name in SIGNALS]
    assert_close(factors, [529.7051578, 185.5293296, 51.21357217, -5.390514494])
    assert_close(result.relevance["force"].share, 0.6856590424)


@pytest.mark.parametrize(
    ("recording", "count", "frequencies", "levels"),
    [
        (0, 8, [0.064738292, 0.0220385675, 0.107438017], [0.921109075, 0.798247839, 1.07892181]),
        (1, 6, [0.0819047619, 0.0228571429, 0.140952381], [0.825313602, 0.714256609, 0.968149374]),
    ],
)
def test_the_noise(result, recording, count, frequencies, levels):
    noise = result.noise(recording)
    assert (result.recording_count, len(noise.asd), noise.unit) == (2, count, "m")
    assert_close([noise.frequency[0], noise.low[0], noise.high[0]], frequencies)
    assert_close([noise.asd[0], noise.asd_q05[0], noise.asd_q95[0]], levels)


@pytest.mark.parametrize(
    ("recording", "count", "start", "values"),
    [(0, 800, 100.0, [-4.08165328, 0.08406556242]), (1, 600, 0.0, [0.2322934995, 1.619837928])],
)
def test_the_series(result, recording, count, start, values):
    residual = result.residual(recording)
    assert (len(residual), residual.fs, residual.start) == (count, 2.0, start)
    assert (residual.units, np.isnan(residual["x"]).sum()) == ({"x": "m"}, 64)
    assert_close([result.series(recording)["target"][300], residual["x"][300]], values)


def test_the_budgets(result):
    first, second = result.budget(0), result.budget(1)
    assert (len(first.frequency), len(second.frequency)) == (114, 82)
    found = [first.frequency[3], first.target[3], first.residual[3]]
    assert_close(found, [0.04761904762, 1.42841081, 0.9987031003])
    terms = [second.terms[name][3] for name in SIGNALS]
    assert_close(terms, [1.85863548, 0.6525171132, 0.1820951669, 0.07823240844])


def test_the_octaves(result):
    octaves = asdict(result.octaves())
    assert octaves["amplitude"].shape == (4, 4)
    assert_close([octaves["low"][0], octaves["high"][0]], [0.02203856749, 0.140952381])
    found = [octaves[key][0, 1] for key in ("amplitude", "amplitude_error", "delay", "delay_error")]
    assert_close(found, [-0.7855575033, 0.07608756977, 0.4234006722, 0.1859341644])


def test_it_gives_a_report(tmp_path):
    btm.load(FIRST).write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "0.25 (fixed)" in page
    assert page.count("<img") == 9


def test_arviz_opens_it(result):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    for data in (arviz.from_netcdf(FIRST), result.to_arviz()):
        means = data.posterior["amplitude"].mean(["chain", "draw"])
        assert_close(means.sel(signal=["force", "tilt/φ", "idle"]), MEANS[:3])
        delays = data.posterior["delay"].sel(delayed_signal=["force", "idle"])
        assert_close(delays.mean(["chain", "draw"]), MEANS[3:])
        assert list(arviz.summary(data).index) == result.names


def test_a_later_format_is_refused(tmp_path):
    path = shutil.copy(FIRST, tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayes_tm_format"] = FORMAT + 1
    with pytest.raises(btm.InputError, match="Upgrade"):
        btm.load(path)


def test_format_2_keeps_curves_and_shapes(tmp_path):
    """A fit of a smooth coupling, a gain and a low-pass, cut to 200 draws and 40 curves."""
    btm.load(STORED / "result-format-2.nc").save(tmp_path / "again.nc")
    for result in map(btm.load, (STORED / "result-format-2.nc", tmp_path / "again.nc")):
        signals = result.to_dict()["signals"]
        assert [entry["coupling"] for entry in signals.values()] == ["smooth", "gain", "lowpass"]
        found = result.response("ground", [0.1])
        assert found.draws.shape == (40, 1)
        assert_close(
            [found.real[0], found.imag[0], found.error[0]],
            [1.374335344, -0.140379618, 0.03081975838],
        )
        assert_close(result.plateau("ground").amplitude, 1.374687934)
        assert_close(result.parameters["coil"]["frequency"].mean(), 0.0701761955)
        assert_close(result.amplitudes["force"].mean(), 0.4968108466)
    result.write(tmp_path / "report")
    assert (tmp_path / "report" / "response.png").is_file()


def opened(name, folder):
    btm.load(STORED / name).save(folder / "again.nc")
    return map(btm.load, (STORED / name, folder / "again.nc"))


def ends(result, recording=0):
    track = result.track("s", recording)
    sample = result.residual(recording)["x"][300]
    return [track.amplitude[0], track.amplitude[-1], track.amplitude_error[0], sample]


def test_format_2_keeps_a_drift(tmp_path):
    """Release 0.2.0 kept a part of the mean in the curve, and one recording's edges."""
    for result in opened("drift-format-2.nc", tmp_path):
        assert_close(ends(result), [1.609016174, 2.42484286, 0.03510815306, 0.03567779287])
        assert_close(result.amplitudes["s"].mean(), 2.020550201)
        assert_close(result.response("s", [0.1]).real, [2.020538729])


def test_format_3_keeps_a_curve_that_drifts_in_two_recordings(tmp_path):
    for result in opened("result-format-3.nc", tmp_path):
        assert_close(ends(result), [0.8070663033, 1.211395775, 0.0135265992, 0.08868365746])
        assert_close(ends(result, 1), [0.7823780068, 1.191216791, 0.01357485556, -0.3873185383])
        assert_close(result.response("s", [0.1]).real, [1.986354087])
    result.write(tmp_path / "report")
    assert (tmp_path / "report" / "track.png").is_file()
