"""Each refusal that suggests a value goes away when the suggestion is taken."""

from functools import partial

import numpy as np
import pytest
from advice import choices, refused

import bayes_tm as btm
from bayes_tm.instruments import generic, lisa, lpf
from bayes_tm.instruments.lisa.simulator import ARM_RATES, LIGHT_TIMES, spacecraft_positions
from bayes_tm.instruments.lpf.injections import Tone


def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def links():
    return lisa.simulate(rng(), 8000).constellation


def test_the_least_generic_experiment():
    refused(lambda: generic.simulate(rng(), [1], [0], 1), "at least two samples")
    assert len(generic.simulate(rng(), [1], [0], 2).recording) == 2
    refused(lambda: generic.simulate(rng(), [1], [0], 8, correlation=2), "from 0 to 1")
    for correlation in (0, 1):
        made = generic.simulate(rng(), [1], [0], 8, correlation=correlation)
        assert np.isfinite(made.recording["x"]).all()
    refused(lambda: generic.random_experiment(rng(), 0), "at least one signal")
    assert list(generic.random_experiment(rng(), 1, 8).truth) == ["s1"]


def test_a_spectrum_that_misses_the_requirements():
    def judged(samples, low):
        data = generic.simulate(rng(), [1], [0], samples).recording
        model = btm.Model(data, "x", band=(low, 0.1), max_delay=0)
        return lpf.against_requirements(btm.sample(btm.Phi(model), seed=1, ess=100).noise())

    for case in ((8000, 5e-3), (2000, 1e-4)):
        refused(lambda case=case: judged(*case), "Lower the band, or record longer")
    assert judged(8000, 1e-4).band[0] <= 1e-3


def test_the_rates_and_the_least_duration_of_lpf():
    for fs in map(float, refused(lambda: lpf.simulate(fs=2), "at # or # Hz")):
        (least,) = refused(lambda fs=fs: lpf.simulate(0, fs), "at least # s")
        assert len(lpf.simulate(float(least), fs, inject="none")) == 1


def test_a_run_too_short_for_its_injections():
    listed = choices(lambda: lpf.simulate(inject="all"), "one of (.*)")
    assert listed.pop() == "none"
    assert len(lpf.simulate(100, inject="none")) == 100
    for run in (partial(lpf.simulate, inject=inject) for inject in listed):
        (least,) = refused(partial(run, 100), "at least # s, or inject less")
        assert len(run(float(least))) == int(least)


def test_tones_that_do_not_fit():
    def run(loop="suspension", frequency=0.01, cycles=2):
        return lpf.simulate(300, inject=[Tone(loop, frequency, 1e-8, 0, cycles)])

    for loop in choices(lambda: run("other"), "give (.*)"):
        assert len(run(loop)) == 300
    (fastest,) = refused(lambda: run(frequency=0.3), "keep to # Hz")
    assert len(run(frequency=float(fastest))) == 300
    refused(lambda: run(cycles=4), "fewer cycles")
    assert len(run(cycles=3)) == 300


@pytest.mark.parametrize("bandwidth", [1e-5, 3.0])
def test_an_unstable_loop(bandwidth):
    def run(bandwidth):
        instrument = lpf.Pathfinder(suspension_bandwidth=bandwidth)
        return lpf.simulate(100, inject="none", instrument=instrument)

    refused(lambda: run(bandwidth), "well above sqrt.*well below")
    nominal = lpf.Pathfinder()
    low = np.sqrt(-nominal.omega2_squared) / (2 * np.pi)
    high = 1 / (2 * np.pi * nominal.suspension_gain * nominal.suspension_delay)
    assert len(run(10 * low if bandwidth < low else high / 10)) == 100


def test_the_signals_behind_the_physical_parameters():
    names = choices(lambda: lpf.physical_parameters({}), "'x12:d2' with (.*)")
    assert "A_sus" in lpf.physical_parameters(dict.fromkeys(names, np.ones(2)))


def test_the_least_lisa_run():
    (least,) = refused(lambda: lisa.simulate(rng(), 1), "at least # samples")
    assert len(lisa.simulate(rng(), 4 * int(least)).constellation.recording) == int(least)


@pytest.mark.parametrize("remedy", [{"duration": 4000}, {"fs": 0.1}, {"arm_rates": ARM_RATES}])
def test_arms_that_stray_too_far(remedy):
    settings = {"duration": 10_000, "fs": 1.0, "arm_rates": dict.fromkeys(lisa.LINKS, 5e-4)}
    refused(lambda: lisa.simulate(rng(), **settings), "shorten the run, or lower the sampling rate")
    assert len(lisa.simulate(rng(), **settings | remedy).truth) == 6


def test_arms_that_make_no_triangle():
    refused(lambda: spacecraft_positions(LIGHT_TIMES | {"23": 9, "32": 9}), "shorten the longest")
    assert len(spacecraft_positions(LIGHT_TIMES | {"23": 6, "32": 6})) == 3


def test_a_loop_too_weak_for_its_stiffness():
    refused(lambda: lisa.DragFree(bandwidth=1e-4), "Raise the bandwidth")
    assert lisa.DragFree(bandwidth=1e-3).bandwidth == 1e-3


@pytest.mark.parametrize("fs", [4.0, 1 / 0.3, 1 / 0.6])
def test_both_ends_of_the_range_of_cutoffs(fs):
    def filtered(cutoff):
        return lisa.Constellation(btm.Recording({"a": [0.0]}, fs), LIGHT_TIMES, cutoff=cutoff)

    for cutoff in map(float, refused(lambda: filtered(fs), "from # to # Hz")):
        assert filtered(cutoff).cutoff == cutoff


def test_light_times_in_metres_with_gaps_or_with_jumps():
    def arms(values):
        return lisa.Arms(dict.fromkeys(lisa.LINKS, values), 1.0)

    refused(lambda: arms(2.5e9), "seconds, not metres")
    assert arms(2.5e9 / 299_792_458).samples is None
    noisy = 8.3 + 0.01 * rng().normal(size=1000)
    gapped = np.where(np.arange(1000) == 500, np.nan, 8.3)
    for ranging, advice in ((noisy, "remove the jumps and the noise"), (gapped, "smooth curve")):
        refused(lambda ranging=ranging: arms(ranging), advice)
        assert arms(lisa.smooth_ranging(ranging, 1.0)).samples == 1000
    (least,) = refused(lambda: lisa.smooth_ranging(np.ones(2), 1.0), "at least #")
    assert len(lisa.smooth_ranging(np.ones(int(least)), 1.0)) == int(least)


def test_every_listed_choice_of_a_combination(links):
    for channel in choices(lambda: links.michelson("A"), "choose (.*)"):
        for generation in refused(lambda: links.michelson("X", 3), "choose # for fixed arms or #"):
            assert np.isfinite(links.michelson(channel, int(generation))).any()
    for quantity in choices(lambda: lisa.Constellation(links.recording, {}, "jerk"), "of (.*)"):
        assert lisa.Constellation(links.recording, LIGHT_TIMES, quantity).quantity == quantity
    for bench in choices(lambda: lisa.Coupling("a", "x_12", "11", 1, 0), "one of (.*)"):
        assert lisa.Coupling("a", "x_12", bench, 1, 0).bench == bench


def test_what_combine_asks_for(links):
    couplings = lisa.stiffness_couplings()
    short = lisa.simulate(rng(), 1200).constellation
    refused(lambda: lisa.combine(short, couplings), "Use a longer recording")
    x = lisa.combine(links, couplings)
    names = choices(lambda: x.subtract({}), "one for each of (.*)")
    assert x.subtract(dict.fromkeys(names, 0.0)).names == ["X"]


def test_a_band_in_which_the_witnesses_are_noise(links):
    x = lisa.combine(links, lisa.stiffness_couplings())

    def corrected(band):
        noise = dict.fromkeys(links.recording.names, lambda f: 1e-12 * (f > 0.02))
        return lisa.undo_attenuation(x, dict.fromkeys(x.signals, 1.0), noise, np.ones_like, band)

    refused(lambda: corrected((1, 2)), "the fit's own band")
    refused(lambda: corrected((2e-3, 0.06)), "a band where the witnesses are cleaner")
    assert list(corrected((2e-3, 0.02)).values()) == pytest.approx([1.0] * 4)
