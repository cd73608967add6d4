"""The lag table against the direct sum."""

import numpy as np
import pytest
from builders import recording, sinusoid
from hypothesis import given
from hypothesis import strategies as st

import bayes_tm as btm
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.spectra.lag_table import TableBatch
from bayes_tm.engine.spectra.sums import DirectSum
from bayes_tm.instruments.generic import PowerLaw


def around_the_peak(model, errors, count=40):
    power, parameters = model.residual_power, model.parameters
    steps = np.random.default_rng(0).standard_normal((count, len(parameters)))
    points = power.peak + errors * steps * np.sqrt(np.diag(power.covariance))
    return np.clip(points, parameters.describe("low"), parameters.describe("high"))


def direct_lambda(model, points):
    spectra = model.spectra
    residuals = [spectra.residual(*model.parameters.expand(point)) for point in points]
    power = np.add.reduceat(np.abs(residuals) ** 2, spectra.edges[:-1], axis=1)
    return -GAMMA * np.log(power / spectra.target_power) @ spectra.counts


@pytest.mark.parametrize("ratio", [1.0, 1e2, 1e4, 1e6])
@pytest.mark.parametrize("slope", [0, -4])
def test_the_table_matches_the_direct_sum_across_the_posterior(ratio, slope):
    signals = PowerLaw(slope=slope, pivot=0.01 if ratio < 1e3 else 3e-4)
    data = recording([ratio, -ratio / 3, 0.0], [5.0, -1.37, 0.0], 16_384, signals=signals)
    model = btm.Model(data, "x")
    points = around_the_peak(model, 3.0)
    assert isinstance(model.residual_power.batch_at(points[0, 3:]), TableBatch)
    assert bool(model.spectra.slipping) == (slope < 0)
    assert np.abs(btm.Lambda(model)(points) - direct_lambda(model, points)).max() < 1e-3


@pytest.fixture(scope="module")
def model():
    return btm.Model(recording(signals=PowerLaw(slope=-4, pivot=0.05)), "x")


@given(st.lists(st.floats(-30, 30), min_size=4, max_size=4))
def test_they_match_far_from_the_peak_and_outside_the_prior(model, point):
    assert btm.Lambda(model)(point) == pytest.approx(
        direct_lambda(model, [np.array(point)])[0], abs=1e-5
    )


@pytest.mark.parametrize("signals", [[0], [1], [0, 1]])
def test_to_leave_signals_out_of_the_overlaps_is_to_give_them_no_amplitude(model, signals):
    amplitudes, delays = model.parameters.expand(around_the_peak(model, 30.0)[0])
    moments = model.settled.moments
    found = moments.overlaps_without(np.array(signals), amplitudes, delays)
    amplitudes[signals] = 0.0
    np.testing.assert_allclose(found, moments.overlaps(amplitudes, delays), 1e-9, 1e-9)


def test_their_normal_equations_match(model):
    delays = model.parameters.expand(around_the_peak(model, 30.0))[1]
    weights = np.random.default_rng(1).random((len(delays), len(model.spectra.counts)))
    direct = DirectSum(model.spectra, model.settled.moments.reference).at(delays)
    assert model.spectra.slipping
    for part, expected in enumerate(direct.normal_equations(weights)):
        found = model.residual_power.map(
            lambda batch, rows, part=part: batch.normal_equations(weights[rows])[part], delays
        )
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_gradient_and_hessian_match_finite_differences(model):
    moments, point = model.settled.moments, around_the_peak(model, 5.0)[0]
    weights = 1 / model.spectra.target_power

    def gradient(at):
        return moments.derivatives(at[:2], at[2:], weights)[0].sum(axis=0)

    def value(at):
        return moments.power(at[:2], at[2:]) @ weights

    steps = 1e-5 * np.eye(4)
    slopes = [(value(point + step) - value(point - step)) / 2e-5 for step in steps]
    bends = [(gradient(point + step) - gradient(point - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradient(point), slopes, rtol=1e-5)
    np.testing.assert_allclose(
        moments.derivatives(point[:2], point[2:], weights)[2], bends, rtol=1e-4
    )


def test_all_peaks_of_a_strong_sinusoid_are_equally_high():
    """A phase ramp alone would mark the others down by hundreds."""
    like = btm.Phi(btm.Model(sinusoid(20.0, 1.2), "x", max_delay=25.0))
    best = btm.maximize(like).delays["s"]
    peaks = best + np.arange(-8, 9) / (2 * 0.0731)
    heights = like(peaks[np.abs(peaks) < 25, None])
    assert len(heights) >= 7
    assert np.ptp(heights) < 0.2


@pytest.fixture(scope="module")
def crowd():
    signals = PowerLaw(slope=-4, pivot=0.05)
    return btm.Model(recording([1e3] + [0.0] * 6, [0.3] * 7, signals=signals), "x")


def test_pairs_that_are_summed_band_by_band_match_too(crowd):
    points = around_the_peak(crowd, 3.0)
    amplitudes, delays = crowd.parameters.expand(points)
    table = crowd.residual_power.batch_at(delays[0]).table
    assert table.long
    found, direct = table.at(delays), DirectSum(crowd.spectra, table.reference).at(delays)
    np.testing.assert_allclose(found.power(amplitudes), direct.power(amplitudes), rtol=1e-8)
    one = table.at(delays[:1]).power(amplitudes)
    np.testing.assert_allclose(one[0], direct.power(amplitudes)[0], rtol=1e-8)
    each = np.random.default_rng(1).random((len(delays), len(crowd.spectra.counts)))
    for weights in (each, each[0]):
        pairs = zip(found.normal_equations(weights), direct.normal_equations(weights), strict=True)
        for ours, expected in pairs:
            np.testing.assert_allclose(ours, expected, rtol=1e-6)


def test_merged_moments_give_the_weighted_sum_of_the_bands(crowd):
    moments, weights = crowd.settled.moments, 1 / crowd.spectra.target_power
    merged = moments.merged(weights)
    assert len(merged.omega) < len(moments.omega) / 3
    for point in around_the_peak(crowd, 3.0, 5):
        values = crowd.parameters.expand(point)
        assert merged.power(*values)[0] == pytest.approx(weights @ moments.power(*values), 1e-7)
