"""A loop is never passed over in silence, and what the user says of one is heeded."""

import numpy as np
import pytest
from builders import command
from mixtures import mixture
from scipy.signal import lfilter

import bayes_tm as btm
from bayes_tm.instruments import lpf
from bayes_tm.model.channels import channel_series

OPTIONS = {"band": lpf.BAND, "seed": 1, "ess": 300}


def codes(told):
    return [one.code for one in told]


def pathfinder(strength, **options):
    injection = {"strength": strength} if strength else {"inject": "none"}
    return lpf.simulate(30_000, seed=1, offsets=lpf.AT_REST, **injection, **options)


def fitted(data, target=lpf.TARGET, **options):
    """Return the result, and how far its worst band is from the noise under the true couplings."""
    known = [btm.Signal(name, **values) for name, values in lpf.truth().items()]
    found = btm.fit(data, target, list(lpf.truth()), **OPTIONS, **options)
    true = btm.fit(data, target, known, **OPTIONS).noise()(found.noise().frequency)
    return found, np.abs(found.noise().asd / np.sqrt(true) - 1).max()


@pytest.mark.parametrize("strength", [0, 1e-4, 2e-3, 1])
def test_pathfinder_is_right_or_the_loop_is_named(strength):
    found, off = fitted(pathfinder(strength), auto=True)
    assert found.remedies == []
    assert off < 0.2 or "closed-loop" in codes(found.warnings)
    assert (off > 0.2) == (strength < 1e-3)
    assert ("closed-loop" in codes(found.warnings)) == (strength < 1)


def test_the_loop_is_seen_in_a_target_that_was_derived_elsewhere():
    data = pathfinder(3e-4)
    channels = {"a": channel_series(data, lpf.TARGET)} | {name: data[name] for name in data.names}
    found = btm.fit(btm.Recording(channels, 1.0), "a", list(lpf.truth()), auto=True, **OPTIONS)
    assert (found.remedies, codes(found.warnings)[0]) == ([], "closed-loop")


def test_a_plain_fit_of_a_quiet_run_advises_a_calibration_and_no_band():
    quiet = pathfinder(0)
    found, _ = fitted(quiet)
    assert "bayes-tm apply" in found.warnings[0].message
    assert not any("--band" in w.message or "smooth" in w.message for w in found.warnings)
    calibration, _ = fitted(pathfinder(1), loop="closed")
    noise = btm.Operator(calibration).measure(quiet).noise
    assert calibration.warnings == []
    assert np.median(noise.psd / lpf.Pathfinder().psd(noise.frequency)) == pytest.approx(1, abs=0.1)


def test_references_answer_a_closed_loop():
    data = pathfinder(0.1, set_points=True)
    found, _ = fitted(data, loop="closed", references=lpf.SET_POINTS)
    assert "closed-loop" not in codes(found.warnings)


@pytest.fixture(scope="module")
def slow_copy():
    x, hiss = np.random.default_rng(0).standard_normal((2, 8000))
    return btm.Recording({"x": x, "s": lfilter([0, 0.1], [1, -0.9], x) + 0.001 * hiss}, 1.0)


def test_a_doubt_gives_both_answers_and_an_open_loop_the_second(slow_copy):
    doubted, opened = (
        btm.fit(slow_copy, "x", auto=True, loop=loop, seed=1) for loop in (None, "open")
    )
    details = doubted.warnings[0].details
    assert (codes(doubted.warnings)[0], doubted.remedies) == ("closed-loop", [])
    assert "--loop open --auto" in doubted.warnings[0].message
    assert np.median(details["asd_closed"]) == pytest.approx(
        np.median(doubted.noise().asd), rel=0.1
    )
    assert np.median(opened.noise().asd) < np.median(details["asd_open"]) < 0.2
    assert np.median(opened.noise().asd) < 0.1 * np.median(doubted.noise().asd)
    assert not {"closed-loop", "noise-subtracted"} & set(codes(opened.warnings))


def test_a_loop_that_only_the_freed_fit_shows_is_not_kept(slow_copy):
    late = btm.Recording({"x": slow_copy["x"][200:], "s": slow_copy["s"][:-200]}, 1.0)
    found = btm.fit(late, "x", auto=True, seed=1)
    assert (codes(found.warnings)[0], found.remedies) == ("closed-loop", [])
    assert np.median(found.noise().asd) == pytest.approx(np.sqrt(2), rel=0.1)
    assert np.median(found.warnings[0].details["asd_open"]) < 0.1


@pytest.mark.parametrize("faults", [[], ["lowpass"]], ids=["a weak term", "a filter"])
def test_a_closed_loop_frees_nothing_and_needs_injections(faults):
    found = btm.fit(mixture(1, faults, 4000)[0], "x", auto=True, loop="closed", seed=1)
    assert (codes(found.warnings)[0], found.remedies) == ("closed-loop", [])


@pytest.mark.usefixtures("no_plots")
def test_the_loop_is_a_flag_and_a_key_of_the_config(slow_copy, tmp_path, capsys):
    np.savez(tmp_path / "run.npz", x=slow_copy["x"], s=slow_copy["s"])
    words = ("--target", "x", "--fs", 1, "--coupling", "smooth", "--loop", "open")
    _, out, _ = command(capsys, "fit", tmp_path / "run.npz", *words, "--out", tmp_path / "fit")
    assert "noise-subtracted" not in out
    again = btm.fit(config=tmp_path / "fit" / "fit.toml")
    assert again.provenance["settings"]["loop"] == "open"
    with pytest.raises(btm.InputError, match="'open' or 'closed'"):
        btm.Model(slow_copy, "x", loop="ajar")
