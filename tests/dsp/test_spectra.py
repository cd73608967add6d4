import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from bayes_tm.arrays import CACHED
from bayes_tm.dsp import chebyshev
from bayes_tm.dsp.bands import band_edges, band_power_law, interpolate, usable_bins
from bayes_tm.dsp.correlation import correlate
from bayes_tm.dsp.fir import delay
from bayes_tm.dsp.fourier import GAMMA, slip, slip_bound, transform
from bayes_tm.dsp.welch import welch
from bayes_tm.dsp.whitening import BEST, burg, whitening_taps


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def test_the_transform_is_scipys_periodogram():
    series = noise(20_000)
    _, expected = scipy.signal.periodogram(series, 7.0, ("tukey", 0.1), detrend="linear")
    found = np.abs(transform(series, 7.0)) ** 2
    np.testing.assert_allclose(np.sqrt(found[500:-1]), np.sqrt(expected[500:-1]), atol=1e-3)


def test_gamma_is_that_of_the_window():
    window = scipy.signal.windows.tukey(100_000, 0.1)
    assert pytest.approx(np.mean(window**2) ** 2 / np.mean(window**4), rel=1e-4) == GAMMA


def test_the_slip_is_what_a_phase_ramp_gets_wrong():
    series = np.cumsum(np.cumsum(np.convolve(noise(2300), np.hanning(9), "same")))
    frequencies = np.fft.rfftfreq(2000, 1 / 3)

    def unramped(seconds):
        shifted = transform(delay(series, 3 * seconds)[100:2100], 3.0)
        return shifted * np.exp(2j * np.pi * frequencies * seconds)

    expected = ((unramped(0.01) - unramped(-0.01)) / 0.02)[4:]
    found = slip(series[100:2100], 3.0)[4:]
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)
    assert slip_bound(series[100:2100], 3.0) > np.linalg.norm(found) ** 2


def test_burg_finds_a_known_process_across_separate_pieces():
    taps = [1.0, -1.6, 0.8]
    pieces = [scipy.signal.lfilter([1], taps, noise(2300, seed))[300:] for seed in range(20)]
    np.testing.assert_allclose(burg(pieces), taps, rtol=0.015)
    assert list(burg([noise(5000)])) == [1.0]


@given(st.integers(16, 50_000), st.integers(4, 500))
def test_bands_are_a_tenth_wide_and_hold_32_bins(count, first):
    frequencies = first + np.arange(count, dtype=float)
    edges = band_edges(frequencies)
    assert (edges[0], edges[-1]) == (0, count)
    assert np.diff(edges).min() >= min(32, count)
    inner = np.diff(edges)[:-1] > 32
    assert np.all((frequencies[edges[1:-1] - 1] / frequencies[edges[:-2]])[inner] < 1.1)


@pytest.mark.parametrize("slope", [-3.0, 0.0, 4.0])
def test_the_slope_within_a_band_is_found(slope):
    frequencies = np.arange(100.0, 2000.0)
    power = frequencies**slope * np.random.default_rng(1).exponential(size=len(frequencies))
    shape = band_power_law(frequencies, power, np.array([0, len(frequencies)]))
    assert np.log(shape[-1] / shape[0]) / np.log(19.99) == pytest.approx(slope, abs=0.12)


@pytest.mark.parametrize(("count", "lag"), [(500, 17.3), (CACHED + 30_000, 1.3)])
def test_correlation_matches_the_sum_on_uneven_bins(count, lag):
    frequencies = np.sort(np.random.default_rng(0).uniform(1e-4, 0.4, count))
    cross = np.exp(2j * np.pi * frequencies * lag) + noise(count)
    lags, found = correlate(frequencies, cross, 3 * lag)
    expected = (np.exp(-2j * np.pi * np.outer(lags, frequencies)) @ cross).real
    assert np.abs(found - expected).max() < 0.01 * expected.max()


@given(st.floats(1e-6, 300))
def test_the_number_of_chebyshev_terms_suffices(phase):
    count, places = chebyshev.terms_for(phase), np.linspace(-1, 1, 50)
    series = chebyshev.interpolation_matrix(count) @ np.exp(1j * phase * chebyshev.nodes(count))
    found = series @ chebyshev.polynomials(places, np.empty((count, 50)))
    assert np.abs(found - np.exp(1j * phase * places)).max() < 1e-10


def test_welch_gives_the_level_of_white_noise_with_gaps():
    series = noise(40_000)
    series[[15_000, 15_100]] = np.nan
    assert welch(series, 4.0)[1].mean() == pytest.approx(0.5, rel=0.04)


@given(st.floats(-6, 4))
def test_a_power_law_is_followed_between_its_points_and_below_them_if_it_rises(slope):
    known, wanted = np.array([1e-3, 3e-3, 0.1]), np.array([1e-4, 2e-3, 0.05, 1.0])
    expected = np.clip(wanted, 0 if slope < 0 else 1e-3, 0.1) ** slope
    np.testing.assert_allclose(interpolate(wanted, known, known**slope, 1), expected, rtol=1e-12)
    assert interpolate(wanted, known, known**slope)[0] == pytest.approx(
        1e-3**slope, abs=0, rel=1e-12
    )


def test_a_notch_takes_its_lower_end_and_the_first_bins_are_never_used():
    frequencies, used = usable_bins(32, 32.0, (0.0, 10.0), [(6.0, 8.0)])
    assert frequencies[used].tolist() == [4, 5, 8, 9, 10]


def test_a_long_record_is_whitened_below_the_length_of_its_sampled_spans():
    walk = np.random.default_rng(0).standard_normal(2**20).cumsum().cumsum()
    frequencies = np.array([1e-5, 1e-4, 1e-2])
    gains = np.abs(np.polyval(whitening_taps(walk, BEST), np.exp(2j * np.pi * frequencies)))
    np.testing.assert_allclose(gains / (2 * np.pi * frequencies) ** 2, 1, atol=0.5)
