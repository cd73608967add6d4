"""Joining and decimation, checked against sinusoids evaluated at the new times."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bayes_tm import InputError, Recording
from bayes_tm.data import decimate, join


def tone(name, fs, start, seconds, frequency, origin=0.0):
    times = start + np.arange(int(seconds * fs)) / fs
    return Recording({name: np.sin(2 * np.pi * frequency * times)}, fs, origin + start)


def error(data, name, frequency, origin=0.0):
    times = data.start - origin + np.arange(len(data)) / data.fs
    return np.abs(data[name] - np.sin(2 * np.pi * frequency * times)).max()


def test_a_40_hz_target_with_a_signal_at_40_000016_hz():
    target, signal = tone("x", 40, 0, 2500, 13), tone("s", 40.000016, 0, 2500, 13)
    data = join([target, signal])
    assert data.fs == 40
    assert len(data) > len(target) - 135
    assert max(error(data, "x", 13), error(data, "s", 13)) < 1e-8
    # Taken as one rate, the two would be 1 ms apart by the end.
    assert np.abs(target["x"] - signal["s"][: len(target)]).max() > 0.05


@given(ratio=st.floats(1, 12), offset=st.floats(-9, 9), frequency=st.floats(0, 0.45))
def test_no_delay_and_no_gain_is_added(ratio, offset, frequency):
    data = join([tone("a", 1, 0, 300, frequency), tone("b", ratio, offset, 300, frequency)])
    assert max(error(data, "a", frequency), error(data, "b", frequency)) < 1e-8


@given(ratio=st.floats(1.2, 12), place=st.floats(0, 1))
def test_nothing_folds_into_the_band(ratio, place):
    frequency = 0.55 + place * (ratio / 2 - 0.55)
    data = join([tone("a", 1, 0, 300, 0.1), tone("b", ratio, 0.3, 300, frequency)])
    assert np.abs(data["b"]).max() < 1e-8


def test_channels_on_one_grid_are_copied():
    a = Recording({"a [m]": np.arange(100.0)}, 100, 1337089517.154)
    b = Recording({"b": np.arange(100.0)}, 100, 1337089517.154 + 0.07)
    data = join([a, b])
    assert_array_equal([data["a"], data["b"]], [np.arange(7, 100), np.arange(93)])
    assert (data.start, data.units) == (b.start, {"a": "m", "b": ""})
    assert [w.details["count"] for w in data.warnings] == [7, 7]


def test_a_fraction_of_a_sample_at_gps_times():
    origin = 2.0**30
    data = join([tone("a", 10, 0, 90, 3, origin), tone("b", 10, 1 / 64, 90, 3, origin)])
    exact = np.sin(2 * np.pi * 3 * (round((data.start - origin) * 10) + np.arange(len(data))) / 10)
    assert np.abs(data["b"] - exact).max() < 1e-8


def test_decimation_keeps_the_band_and_removes_the_rest():
    slow, fast = tone("x", 10, 0, 4000, 0.08), tone("x", 10, 0, 4000, 0.17)
    data = decimate(Recording({"x": 1e-21 * (1e6 + slow["x"] + fast["x"])}, 10), 40)
    assert (data.fs, len(data)) == (0.25, 1000 - 128)
    assert np.abs(data["x"] / 1e-21 - 1e6 - np.sin(2 * np.pi * 0.08 * data.times)).max() < 2e-8


def test_a_constant_stays_constant():
    assert_array_equal(decimate(Recording({"x": np.full(999, 0.1)}, 1), 3)["x"], 0.1)


def test_a_gap_widens_and_is_never_bridged():
    data = decimate(tone("x", 10, 0, 1000, 0.1).exclude(500, 510), 10)
    gap = data.times[np.isnan(data["x"])]
    assert (gap[0], gap[-1], len(gap)) == (436, 573, 138)
    assert data.warnings[-1].details["count"] == 138 - 11


def test_keys_name_the_channels_that_need_it():
    one, two = Recording({"col2": [1, 2]}, 1), Recording({"x [m]": [3, 4], "y": [5, 6]}, 1)
    data = join({"o1": one, "a": two, "b": two.select(["x"])})
    assert data.units == {"o1": "", "a.x": "m", "y": "", "b.x": "m"}


def test_refusals(load):
    a, b = tone("a", 1, 0, 300, 0.1), tone("b", 2, 0, 300, 0.1)
    undated = load("time,x\n01/02/2024 00:00:00,1\n01/02/2024 00:00:01,2\n")
    for call, message in [
        (lambda: join([]), "nothing to join"),
        (lambda: join([a, a]), "have a channel 'a'"),
        (lambda: join([a, "b.csv"]), "is a str"),
        (lambda: join([a, tone("b", 1, 400, 300, 0.1)]), "no span is left"),
        (lambda: join([a, b], fs=2), "above the slowest"),
        (lambda: join([a, undated]), "--date-order"),
        (lambda: decimate(a, 2.5), "whole number"),
        (lambda: decimate(a, 0), "whole number"),
        (lambda: decimate(a, 10), "too short to decimate"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
