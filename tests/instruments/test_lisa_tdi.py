import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_tm import InputError, Recording
from bayes_tm.dsp import interpolation
from bayes_tm.dsp.welch import welch
from bayes_tm.instruments import lisa
from bayes_tm.instruments.lisa import tdi
from bayes_tm.instruments.lisa.simulator import LIGHT_TIMES
from bayes_tm.instruments.lisa.synthesis import Synthesiser

STILL = dict.fromkeys(lisa.LINKS, 0.0)
ONLY_LASER = lisa.Noise(0, 0, 0, 30.0)
ARMS = lisa.Arms(LIGHT_TIMES, 1.0)


def rms(series):
    return np.sqrt(np.nanmean(series**2))


@given(st.floats(0, 0.4), st.floats(-30, 30), st.floats(-1e-2, 1e-2))
def test_a_moving_delay_is_exact_on_a_sinusoid(frequency, first, rate):
    n = np.arange(400)
    samples = first + rate * n
    found = interpolation.delay(np.cos(2 * np.pi * frequency * n), samples)
    assert np.isfinite(found[80:-80]).all()
    assert np.nanmax(np.abs(found - np.cos(2 * np.pi * frequency * (n - samples)))) < 3e-11


@pytest.mark.parametrize("generation", [1, 2])
@pytest.mark.parametrize("channel", "XYZ")
@pytest.mark.parametrize(
    ("quantity", "unit"), [("displacement", "phase"), ("velocity", "frequency")]
)
def test_the_combinations_match_pytdi(channel, generation, quantity, unit):
    michelson = pytest.importorskip("pytdi.michelson", reason="needs the lisa extra")
    rng = np.random.default_rng(0)
    maker = Synthesiser(rng, 400, 2.0)
    links = {k: maker.series(maker.draw(maker.frequencies < 0.2)) for k in lisa.LINKS}
    t = np.arange(maker.samples) / 2.0
    # Rates far above an orbit's, so that a wrong nesting or Doppler factor shows.
    delays = {k: rng.uniform(8, 9) + rng.uniform(-5e-4, 5e-4) * t for k in lisa.LINKS}
    built = getattr(michelson, f"{channel}{generation}_ETA").build(
        {f"d_{k}": v for k, v in delays.items()}, 2.0
    )
    theirs = built({f"eta_{k}": v for k, v in links.items()}, unit=unit)
    arms = lisa.Arms(delays, 2.0)
    assert rms(lisa.michelson(links, arms, channel, generation, quantity) - theirs) < 1e-10 * rms(
        theirs
    )
    assert rms(lisa.michelson(links, arms, channel, generation) - theirs) > 1e-4 * rms(theirs)


def suppression(constellation, channel, generation):
    """Return the least ratio of a link's ASD to the combination's, from 1 mHz to 0.4 fs."""
    data, series = constellation.recording, constellation.michelson(channel, generation)
    f, before = welch(np.where(np.isnan(series), np.nan, data["link_12"]), data.fs, 16)
    after = welch(series, data.fs, 16)[1]
    return np.sqrt(before / after)[(f > 1e-3) & (f < 0.39 * data.fs)].min()


@pytest.mark.parametrize("channel", "XYZ")
def test_laser_noise_is_suppressed_by_1e8_and_changing_arms_need_the_second_generation(channel):
    rng = np.random.default_rng(0)
    fixed = lisa.simulate(rng, 40_000, noise=ONLY_LASER, arm_rates=STILL).constellation
    moving = lisa.simulate(rng, 40_000, noise=ONLY_LASER).constellation
    assert suppression(fixed, channel, 1) > 1e8
    assert suppression(fixed, channel, 2) > 1e8
    assert suppression(moving, channel, 2) > 1e8
    assert suppression(moving, channel, 1) < 2e7


def test_the_three_quantities_give_one_acceleration():
    maker = Synthesiser(np.random.default_rng(0), 2000, 1.0)
    spectra = {k: maker.draw(1.0) for k in lisa.LINKS}
    found = []
    for order, quantity in enumerate(("displacement", "velocity", "acceleration")):
        data = Recording(
            {f"link_{k}": maker.series(v * maker.s**order) for k, v in spectra.items()}, 1
        )
        found.append(lisa.Constellation(data, LIGHT_TIMES, quantity).michelson())
    assert rms(found[0] - found[2]) < 1e-7 * rms(found[2])
    assert rms(found[1] - found[2]) < 1e-7 * rms(found[2])


def test_a_gap_spreads_and_changes_nothing_else():
    links = dict(zip(lisa.LINKS, np.random.default_rng(0).normal(size=(6, 2000)), strict=True))
    whole = lisa.michelson(links, ARMS)
    links["21"][1000] = np.nan
    broken = lisa.michelson(links, ARMS)
    known = np.isfinite(broken)
    assert not known[950:1050].any() and known[400] and known[1600]
    np.testing.assert_array_equal(broken[known], whole[known])


def test_the_gains_have_their_equal_arm_forms():
    f, equal = np.linspace(1e-3, 0.059, 40), dict.fromkeys(lisa.LINKS, 8.0)
    x = 2 * np.pi * f * 8.0
    first = 16 * np.sin(x) ** 2
    for generation, expected in ((1, first), (2, 4 * np.sin(2 * x) ** 2 * first)):
        found = tdi.readout_gain(f, equal, "Y", generation)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=0)
        found = tdi.free_fall_gain(f, equal, "Y", generation)
        np.testing.assert_allclose(found, expected * (3 + np.cos(2 * x)) / 2, rtol=1e-9, atol=0)


ONES = dict.fromkeys(lisa.LINKS, np.ones(50))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lisa.Arms({"12": 8.3}, 1), "one for each"),
        (lambda: lisa.Arms(LIGHT_TIMES, 0), "sampling rate"),
        (lambda: lisa.Arms({**LIGHT_TIMES, "12": 2.5e9}, 1), "not metres"),
        (lambda: lisa.Arms({**LIGHT_TIMES, "12": [8, np.nan]}, 1), "bridge any gap"),
        (lambda: lisa.Arms({**LIGHT_TIMES, "12": [8, 8, 9]}, 1), "remove the jumps"),
        (lambda: lisa.Arms({**LIGHT_TIMES, "12": [8, 8], "21": [8, 8, 8]}, 1), "one span"),
        (lambda: lisa.michelson(ONES, lisa.Arms({**LIGHT_TIMES, "12": [8, 8]}, 1)), "each sample"),
        (lambda: lisa.michelson(ONES, ARMS, "A"), "choose 'X'"),
        (lambda: lisa.michelson(ONES, ARMS, generation=3), "choose 1"),
        (lambda: lisa.michelson(ONES, ARMS, quantity="phase"), "displacement"),
        (lambda: lisa.michelson({"12": np.ones(50)}, ARMS), "add 21, 13, 31"),
        (lambda: lisa.michelson({**ONES, "21": np.ones(9)}, ARMS), "one length"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
