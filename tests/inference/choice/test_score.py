"""The score against its expected value, and the form that a curve is reduced to."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixtures import GAIN, NOISE, mixture

import bayes_tm as btm
from bayes_tm.inference.choice.candidate import Candidate
from bayes_tm.inference.choice.reduction import forms
from bayes_tm.inference.choice.score import compare
from bayes_tm.model.plan import Plan

SAMPLES = 8000
BINS = 0.4 * SAMPLES


def candidate(data, coupling="gain", **options):
    return Candidate([data], Plan("x", (btm.Signal("s", coupling=coupling),), **options))


def test_the_score_is_the_log_of_the_power_that_is_taken_out():
    found = compare(candidate(mixture(3, samples=SAMPLES)[0]), None)
    assert found.lead == pytest.approx(BINS * np.log(1 + (GAIN / NOISE) ** 2), rel=0.04)
    assert (found.noisier, (-found).noisier) == (False, True)


def test_a_model_that_is_richer_for_nothing_has_no_lead():
    data, _ = mixture(3, samples=SAMPLES)
    assert -15 < compare(candidate(data, "smooth"), candidate(data)).lead < 3


@settings(max_examples=8, deadline=None)
@given(st.integers(0, 100), st.integers(-20, 12), st.integers(-20, 12), st.floats(-4, 4))
def test_the_score_knows_no_units(seed, target, signal, rate):
    data, _ = mixture(seed, ["lowpass"], 2000)
    scaled = btm.Recording({"x": data["x"] * 10.0**target, "s": data["s"] * 10.0**signal}, 10**rate)
    leads = [compare(candidate(one, "smooth"), candidate(one)).lead for one in (data, scaled)]
    assert leads[1] == pytest.approx(leads[0], rel=0.02)


def test_a_spike_costs_only_its_own_cells():
    data, _ = mixture(3, samples=SAMPLES)
    spiked = btm.Recording({"x": data["x"] + 1e6 * (data.times == 4000), "s": data["s"]}, 1.0)
    sound, faulty = (
        compare(candidate(one, robust=True), candidate(spiked)) for one in (data, spiked)
    )
    assert faulty.lead > 0.8 * compare(candidate(data), None).lead
    assert faulty.lead < sound.lead


@pytest.mark.parametrize(
    ("faults", "name", "delay"),
    [([], "gain", 1.3), (["lowpass"], "lowpass", 1.3), (["resonance", "late"], "resonance", 701.3)],
)
def test_a_curve_is_reduced_to_its_form(faults, name, delay):
    found = forms(candidate(mixture(1, faults, SAMPLES)[0], "smooth").fit, ["s"], 14)["s"]
    assert (found.coupling, found.delay) == (name, pytest.approx(delay, abs=0.1))


def test_a_curve_of_two_factors_is_not():
    data, _ = mixture(1, ["lowpass", "resonance"], SAMPLES)
    assert forms(candidate(data, "smooth").fit, ["s"], 14) == {}
