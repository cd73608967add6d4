"""Measured recordings, against values that others found by other methods."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from builders import command

import bayes_tm as btm

YARDSTICK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "yardstick.py"))


def means(capsys, path, options):
    status, out, _ = command(capsys, "fit", path, *options.split(), "--json", "--seed", 1)
    assert status == 0
    signals = json.loads(out)["signals"]
    return [
        {name: v[kind]["mean"] for name, v in signals.items()} for kind in ("amplitude", "delay")
    ]


def test_the_boulder_magnetometer(capsys, outside_data):
    """The gains are the field's direction, which the observatory's calibration matrix gives too.

    The two methods differ by up to 0.008, so they are held to 0.01 of that unit vector.
    """
    options = "--target F_nT --signals H_nT,E_nT,Z_nT --band 5e-5 1e-3"
    amplitudes, delays = means(capsys, outside_data / "boulder_mag_1min.csv", options)
    assert amplitudes == pytest.approx({"H_nT": 0.390, "E_nT": -0.012, "Z_nT": 0.925}, abs=0.01)
    assert max(abs(delays["H_nT"]), abs(delays["Z_nT"])) < 2


def test_the_seismometers(capsys, outside_data):
    """ObsPy's relative calibration gives 0.769 and 10.1 ms."""
    options = "--target unknown_counts --band 0.5 5"
    amplitudes, delays = means(capsys, outside_data / "seismometer_huddle.csv", options)
    assert amplitudes["sts2_counts"] == pytest.approx(0.769, rel=0.01)
    assert delays["sts2_counts"] == pytest.approx(-10.1e-3, abs=0.15e-3)


def test_gw150914_reaches_livingston_first(capsys, outside_data):
    both = "template_plus_1e18,template_cross_1e18"
    options = f"--signals {both} --share-delay {both} --band 30 350 --target"
    hanford, livingston = (
        means(capsys, outside_data / "gw150914.csv", f"{options} {site}")[1]["template_plus_1e18"]
        for site in ("H1_1e21", "L1_1e21")
    )
    assert hanford - livingston == pytest.approx(7.0e-3, abs=0.4e-3)


def test_the_seismometers_over_the_default_band_are_caught(outside_data):
    model = btm.Model(btm.read(outside_data / "seismometer_huddle.csv"), "unknown_counts")
    result = btm.sample(btm.Phi(model), seed=1)
    assert ("residual-coherent", "sts2_counts") in [(w.code, w.signal) for w in result.warnings]
    octaves = result.octaves()
    for middle, amplitude, delay in [
        (0.7, 0.774, -7.1),
        (3, 0.770, -10.0),
        (12, 0.935, -9.2),
        (24, 1.44, -7.1),
    ]:
        row = np.searchsorted(octaves.high, middle)
        assert octaves.amplitude[row, 0] == pytest.approx(amplitude, rel=0.04)
        assert 1e3 * octaves.delay[row, 0] == pytest.approx(delay, abs=0.5)
    # The reference takes 32 to 80 Hz as one band, and we as two.
    assert octaves.amplitude[-2:, 0].max() == pytest.approx(2.33, rel=0.1)
    assert octaves.delay[-2, 0] < -3.6e-3 < octaves.delay[-1, 0]


def test_the_silverbox_resonance(capsys, outside_data):
    options = ["--target", "y", "--band", 5, 180, "--json", "--seed", 1, "--coupling"]
    shape, curve = (
        json.loads(command(capsys, "fit", outside_data / "silverbox.csv", *options, coupling)[1])[
            "signals"
        ]["u"]
        for coupling in ("resonance", "u=smooth")
    )
    assert shape["parameters"]["frequency"]["mean"] == pytest.approx(68.35, abs=0.15)
    assert shape["parameters"]["q"]["mean"] == pytest.approx(10.5, abs=0.5)
    for found in (shape["response"], curve["response"]):
        sizes = np.interp(
            [20, 50, 90, 150], found["frequency"], np.hypot(found["real"], found["imag"])
        )
        assert sizes == pytest.approx([1.10, 2.14, 1.35, 0.264], rel=0.01)


@pytest.mark.parametrize("name", YARDSTICK["RECORDINGS"])
def test_no_more_is_left_than_by_a_wiener_filter(outside_data, name):
    ratio, missing, _, result = YARDSTICK["score"](outside_data, name, auto=True)
    assert ratio <= 1.02
    assert missing < 0.1
    codes = {warning.code for warning in result.warnings}
    assert not {"residual-coherent", "noise-subtracted", "closed-loop", "long-memory"} & codes


def test_the_sea_floor_is_left_quieter_than_by_tiskitpy(outside_data):
    from scipy.signal import welch

    found = btm.fit(outside_data / "seafloor.mseed", "XS.S11D..LHZ", auto=True, seed=1)
    assert not {"noise-subtracted", "closed-loop"} & {warning.code for warning in found.warnings}
    (cleaned,) = (found.residual()[name] for name in found.residual().names)
    f, psd = welch(cleaned[np.isfinite(cleaned)], nperseg=4096, average="median")
    asd = [np.sqrt(psd[(f >= low) & (f < 2 * low)].mean()) for low in (2e-3, 4e-3, 8e-3)]
    assert np.all(asd < np.array([25, 24, 12]))  # What tiskitpy 2.3.1 leaves by default.


def test_a_plain_gain_fails_that_yardstick(outside_data):
    assert YARDSTICK["score"](outside_data, "Silverbox")[0] > 2


def test_remote_references_give_the_resistivity_of_a_half_space(capsys, outside_data):
    options = "--target ex --signals hx,hy --references hx_remote,hy_remote --coupling smooth"
    path, f = outside_data / "magnetotelluric.csv", 1 / np.geomspace(4.7, 712, 22)
    found = json.loads(command(capsys, "fit", path, *options.split(), "--json", "--seed", 1)[1])
    curve = found["signals"]["hy"]["response"]
    size = np.interp(f, curve["frequency"], np.hypot(curve["real"], curve["imag"]))
    assert np.sqrt(np.mean((0.2 * size**2 / f / 100 - 1) ** 2)) < 0.02
    assert found["warnings"] == []


def test_the_seismometers_plateau_is_where_they_are_best_measured(outside_data):
    path = outside_data / "seismometer_huddle.csv"
    found = btm.fit(path, "unknown_counts", coupling="smooth", seed=1).plateau("sts2_counts")
    assert (found.amplitude, found.delay) == pytest.approx((0.772, -0.0095), abs=0.004)
