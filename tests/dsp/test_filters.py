import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_tm.arrays import CACHED
from bayes_tm.dsp import interpolation
from bayes_tm.dsp.derivative import derivative, rate_unit
from bayes_tm.dsp.fir import convolved, delay
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.unknowns import Kernel

N = np.arange(600.0)


@given(st.floats(-40, 40), st.floats(0, 0.4))
def test_a_delay_matches_the_analytic_sine(samples, frequency):
    shifted = delay(np.sin(2 * np.pi * frequency * N + 1), samples)
    expected = np.sin(2 * np.pi * frequency * (N - samples) + 1)
    assert np.isfinite(shifted).sum() > 480
    assert np.nanmax(np.abs(shifted - expected)) < 1e-9


@pytest.mark.parametrize("samples", [1, -1, 1.001, -1.001])
def test_shifts_at_and_beside_one_sample(samples):
    shifted = delay(np.sin(0.9 * N), samples)
    np.testing.assert_allclose(shifted[300], np.sin(0.9 * (300 - samples)), rtol=1e-8)


@pytest.mark.parametrize("length", [100, 101])
def test_a_shift_of_zero_changes_nothing(length):
    series = np.random.default_rng(0).standard_normal(length)
    np.testing.assert_array_equal(delay(series, 0.0), series)


def test_a_delay_never_reaches_across_a_gap():
    series = np.where(N == 300, np.nan, 1.0)
    assert stretches(np.isfinite(delay(series, 0.5))) == [slice(32, 269), slice(333, 569)]


@given(st.floats(1e-3, 0.4), st.sampled_from([1, 2]), st.floats(0.01, 1e3))
def test_derivatives_are_exact_in_the_band(frequency, order, fs):
    omega = 2 * np.pi * frequency
    found = derivative(np.sin(omega * N), fs, order) / (omega * fs) ** order
    assert np.nanmax(np.abs(found - np.sin(omega * N + order * np.pi / 2))) < 1e-8


def test_a_large_drift_does_not_leak_into_the_second_derivative():
    assert np.nanmax(np.abs(derivative(2.0**40 + 2.0**20 * N, 1.0, 2))) == 0


def test_the_unit_of_a_derivative():
    cases = [("m", 2), ("m/s", 1), ("rad/s^2", 2), ("V/sr", 1), ("", 2), ("m/s", 0)]
    expected = ["m/s^2", "m/s^2", "rad/s^4", "V/sr/s", "", "m/s"]
    assert [rate_unit(*case) for case in cases] == expected


@pytest.mark.parametrize("swing", [0.3, 90_000.0])
def test_a_moving_delay_is_the_same_in_blocks_as_at_once(swing):
    series = np.random.default_rng(0).standard_normal(100_001)
    series[40_000:40_003] = np.nan
    lags = 1.2 + swing * np.sin(np.arange(len(series)) / 9e4 - 0.5)
    series = np.convolve(series, np.hanning(9), "same")
    index = np.arange(len(series)) - np.floor(lags).astype(int)
    expected = interpolation.read_between(series, index, lags % 1)
    np.testing.assert_allclose(interpolation.delay(series, lags), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("count", [7, CACHED + 7, CACHED + 8, 3 * CACHED - 5])
def test_a_convolution_in_pieces_is_numpys(count):
    series, taps = (np.random.default_rng(size).standard_normal(size) for size in (count, 7))
    expected = np.convolve(series, taps, "valid")
    np.testing.assert_allclose(convolved(series, taps), expected, rtol=0, atol=1e-14)


@given(st.integers(1, 200), st.integers(1, 40), st.integers(-60, 60), st.integers(1, 30))
def test_gathering_is_the_transpose_of_spreading(count, size, lag, step):
    rng = np.random.default_rng(count)
    kernel, series = Kernel(rng.standard_normal(size), lag), rng.standard_normal(count)
    places = np.arange(0, count, step)
    expected = [kernel.spread(unit) @ series for unit in np.eye(count)[places]]
    np.testing.assert_allclose(kernel.gather(series, places), expected, rtol=0, atol=1e-13)
