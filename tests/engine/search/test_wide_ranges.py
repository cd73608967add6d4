"""Delay ranges that are not short beside the data."""

import re

import numpy as np
import pytest
from builders import codes, fit, pull, recording, warning
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_tm as btm


def widest(error):
    return float(re.search(r"--max-delay (\S+),", str(error))[1])


@settings(max_examples=20)
@given(st.integers(400, 3000), st.floats(0.01, 0.6), st.floats(-0.98, 0.98), st.integers(0, 99))
def test_any_range_gives_the_right_peak_or_a_refusal_that_works(samples, share, place, seed):
    reach = share * samples
    data = recording([2], [place * reach], samples, seed)
    try:
        model = btm.Model(data, "x", max_delay=reach)
    except btm.InputError as error:
        assert widest(error) < reach
        model, reach = btm.Model(data, "x", max_delay=widest(error)), widest(error)
    found, late = btm.maximize(btm.Phi(model)), place * share * samples
    if abs(late) < reach:
        assert found.delays["s1"] == pytest.approx(late, abs=0.3)
        assert found.amplitudes["s1"] == pytest.approx(2, abs=0.6)


@pytest.mark.parametrize("late", [1.3, 700.0, -1100.0])
def test_no_draw_lands_where_a_peak_would_wrap(late):
    result = fit(recording([2], [late], 3000), max_delay=1125)
    assert np.abs(result.delays["s1"] - late).max() < 0.2
    assert abs(pull(result.amplitudes["s1"], 2)) < 4
    assert codes(result) == ["data-dropped"]


def test_the_likelihood_does_not_repeat_a_stretch_further_on():
    model = btm.Model(recording([2], [-500.0], 3000), "x", max_delay=1100)
    far = btm.Phi(model)(np.arange(100.0, 400.0, 0.5)[:, None])
    assert far.max() < 0.1 * btm.Phi(model)([-500.0])


def test_two_signals_far_apart():
    found = btm.maximize(
        btm.Phi(btm.Model(recording([2, 1], [900, -1000], 3000), "x", None, None, 1100))
    )
    assert list(found.delays.values()) == pytest.approx([900, -1000], abs=0.2)


@pytest.mark.parametrize("late", [300.0, -1700.0, 2900.0, -3100.0, 5700.0])
def test_a_lag_beyond_the_range_is_found_anywhere_in_the_record(late):
    data = recording([2], [late], 16_384 if late == 5700 else 4096)
    found = warning(fit(data), "delay-at-bound")
    assert found.details["lag"] == pytest.approx(late, abs=0.2)
    mended = fit(data, signals=[btm.Signal("s1", delay=found.details["suggested_delay"])])
    assert abs(pull(mended.delays["s1"], late)) < 4
    assert not codes(mended)


def test_the_widest_range_allows_for_the_band():
    with pytest.raises(btm.InputError, match="frequency bins") as refusal:
        btm.Model(recording(), "x", band=(0.1, 0.11), max_delay=1500)
    assert btm.Model(recording(), "x", band=(0.1, 0.11), max_delay=widest(refusal.value))
    with pytest.raises(btm.InputError):
        btm.Model(recording(), "x", band=(0.1, 0.11), max_delay=1.05 * widest(refusal.value))
