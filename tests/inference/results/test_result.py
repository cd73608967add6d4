import h5py
import numpy as np
import pytest
from builders import fit, recording
from matplotlib.figure import Figure

import bayes_tm as btm
from bayes_tm.instruments.generic import simulate
from bayes_tm.phrases import measurement
from bayes_tm.report.tables.text import ratio_unit


def test_the_residual_is_the_noise_that_was_put_in():
    made = simulate(
        np.random.default_rng(0), [300, -2], [0.3, -2.2], 8192, signals=lambda f: f < 0.4
    )
    result = fit(made.recording)
    residual = result.residual()
    assert (residual.names, residual.fs, len(residual)) == (["x"], 1.0, 8192)
    assert np.isnan(residual["x"]).sum() < 70
    assert np.nanstd(residual["x"] - made.noise) < 0.05 * made.noise.std()
    budget = result.budget()
    levels = [np.mean(asd**2) for asd in (budget.terms["s1"], budget.terms["s2"], budget.residual)]
    assert levels == pytest.approx([9e4, 4, 1], rel=0.1)


def test_a_saved_result_comes_back_whole(tmp_path):
    signals = ["s1", btm.Signal("s2", delay=-2.2)]
    model = btm.Model([recording(), recording(seed=1, samples=3000)], "x", signals)
    result = btm.sample(btm.Phi(model), "dynesty", seed=1)
    result.save(tmp_path / "fit.nc")
    btm.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    loaded = btm.load(tmp_path / "fit.nc")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.summary() == result.summary()
    np.testing.assert_array_equal(loaded.draws, result.draws)
    np.testing.assert_array_equal(loaded.residual(1)["x"], result.residual(1)["x"])
    np.testing.assert_array_equal(loaded.budget(1).terms["s2"], result.budget(1).terms["s2"])
    np.testing.assert_array_equal(loaded.octaves().delay, result.octaves().delay)
    assert loaded.to_arviz().posterior["amplitude"].shape == (*result.draws.shape[:2], 2)
    with pytest.raises(btm.InputError, match="this fit has 2"):
        loaded.noise(2)


def test_files_that_are_no_result_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(btm.InputError, match="no file"):
        btm.load(path)
    fit(recording()).save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayes_tm_format"] = 99
    with pytest.raises(btm.InputError, match="Upgrade"):
        btm.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(btm.InputError, match="not a whole result"):
        btm.load(path)


@pytest.mark.parametrize(
    ("signals", "panels"),
    [
        (["s1", btm.Signal("s2", delay=-2.2)], 3),
        (["s1", btm.Signal("s2", delay="s1")], 3),
        ([btm.Signal("s1", delay=0.3)], 1),
        ([btm.Signal("s1", 1.0, 0.3)], 0),
    ],
)
def test_the_corner_plot_leaves_out_what_is_fixed(signals, panels):
    assert len(fit(recording(), signals=signals).plot_corner(fig=Figure()).axes) == panels**2


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.53561, 0.00132, "0.5356 ± 0.0013"),
        (7.4954e-7, 2.8e-10, "(7.4954 ± 0.0028)e-7"),
        (-3e-21, 4.56e-20, "(-0.3 ± 4.6)e-20"),
        (1.23456e9, 9.96e5, "(1.2346 ± 0.0010)e9"),
        (52248.6, 130.0, "(5.225 ± 0.013)e4"),
        (0.3, 0.0, "0.3 (fixed)"),
    ],
)
def test_numbers_keep_two_digits_of_their_error(value, error, text):
    assert measurement(value, error) == text


def test_an_amplitudes_unit():
    pairs = [("m/s^2", "m"), ("m/s^2", "N"), ("nT", "nT"), ("V", ""), ("m/s", "m")]
    assert [ratio_unit(*pair) for pair in pairs] == ["1/s^2", "(m/s^2)/N", "", "", "1/s"]
