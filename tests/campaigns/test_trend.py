"""The hierarchical model, on numbers that are drawn from it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayes_tm.campaigns.checks import doubts
from bayes_tm.campaigns.trend import (
    DAY,
    SMOOTHING,
    SPREAD_PRIOR,
    SPREADS,
    Points,
    Regression,
    fit_trend,
)

LEVELS = [0.05, 0.5, 0.95]


def drawn(seed, count=27, scatter=0.1, error=0.05, slope=-0.004):
    """Return runs over 300 days about time zero, at which the true ASD is 1."""
    rng = np.random.default_rng(seed)
    days = np.linspace(-150, 150, count) + rng.uniform(-3, 3, count)
    errors = error * rng.uniform(0.7, 1.4, count)
    values = slope * days + np.hypot(scatter, 0.9 * errors) * rng.standard_normal(count)
    return Points(np.arange(count), days * DAY, values, errors, np.zeros(count))


def codes(points):
    found = doubts([fit_trend(1.0, points, 0.0)], [f"run {row}" for row in points.row])
    return {warning.code: warning for warning in found}


def test_the_posterior_is_that_of_a_sum_over_every_parameter():
    points = drawn(1, count=9, scatter=0.06)
    days, typical = points.time / DAY, np.mean(points.error**-2) ** -0.5
    slopes, scatters = np.linspace(-0.0075, -0.0005, 141), np.arange(0.002, 0.5, 0.004)
    left = points.value - np.linspace(-0.4, 0.4, 81)[:, None, None] - slopes[:, None] * days
    density = np.zeros((len(scatters), len(slopes)))
    for row, scatter in zip(density, scatters, strict=True):
        for spread, prior in zip(SPREADS, SPREAD_PRIOR, strict=True):
            variance = scatter**2 + (spread * points.error) ** 2
            likelihood = np.exp(-0.5 * left**2 @ (1 / variance)) / np.sqrt(variance.prod())
            row += prior * likelihood.sum(axis=0) / np.hypot(typical, scatter)

    def quantiles(grid, weights):
        return np.interp(LEVELS, (np.cumsum(weights) - weights / 2) / weights.sum(), grid)

    trend = fit_trend(1.0, points, 0.0)
    expected = quantiles(scatters, density.sum(axis=1))
    np.testing.assert_allclose(np.quantile(trend.scatter, LEVELS), expected, rtol=0.01)
    expected = quantiles(slopes, density.sum(axis=0))
    np.testing.assert_allclose(
        np.quantile(trend.slope, LEVELS), expected, rtol=0, atol=0.03 * trend.slope.std()
    )


@pytest.mark.parametrize("count", [3, 6, 500])
def test_with_negligible_errors_the_intervals_are_students(count):
    points = drawn(2, count, scatter=1e-3, error=1e-7)
    trend, line = fit_trend(1.0, points, 0.0), stats.linregress(points.time / DAY, points.value)
    pulls = (np.quantile(trend.slope, LEVELS) - line.slope) / line.stderr
    np.testing.assert_allclose(pulls, stats.t.ppf(LEVELS, count - 2), rtol=0.02, atol=0.01)
    left = points.value - line.intercept - line.slope * points.time / DAY
    expected = np.sqrt(left @ left / stats.chi2.isf(LEVELS, count - 2))
    np.testing.assert_allclose(np.quantile(trend.scatter, LEVELS), expected, rtol=0.025)


def test_the_intervals_cover_and_those_that_ignore_the_scatter_do_not():
    """Of 100 campaigns, 81 to 97 are held but once in 250."""
    held = []
    for seed in range(100):
        points = drawn(seed)
        found = Regression(points, columns := np.c_[np.ones(27), points.time / DAY])
        low, high = found.quantiles(np.array([0.0, 1.0]), [0.05, 0.95])
        least, most = found.scatter([0.05, 0.95])
        plain = np.linalg.pinv(columns / points.error[:, None])[1]
        pull = (plain @ (points.value / points.error) + 0.004) / np.linalg.norm(plain)
        held.append([low < -0.004 < high, least < 0.1 < most, abs(pull) < 1.645])
    slope, scatter, control = np.sum(held, axis=0)
    assert 81 <= slope <= 97
    assert 81 <= scatter <= 97
    assert control < 70


def test_many_runs_do_not_take_a_fault_of_their_errors_for_a_scatter():
    points = drawn(3, 1000, scatter=0.0)
    assert not fit_trend(1.0, replace(points, error=0.88 * points.error), 0.0).scatters
    assert fit_trend(1.0, drawn(3, 1000, scatter=0.05), 0.0).scatters


def test_what_all_runs_share_does_not_average_down():
    points = replace(drawn(4, 400, scatter=0.0), error=np.full(400, 0.05))
    alone = fit_trend(1.0, points, 0.0)
    shared = fit_trend(1.0, replace(points, calibration=np.full(400, 0.1)), 0.0)
    assert np.log(alone.asd).std() == pytest.approx(SMOOTHING * 0.05, rel=0.02)
    assert np.log(shared.asd).std() == pytest.approx(np.hypot(SMOOTHING * 0.05, 0.1), rel=0.02)
    assert shared.slope.std() == pytest.approx(alone.slope.std(), rel=1e-3)
    assert set(codes(shared.points)) == {"calibration-limited"}


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.integers(3, 40),
    st.sampled_from([0.0, 0.1, 3.0]),
    st.floats(-40, 40),
    st.floats(-2e9, 2e9),
)
def test_neither_the_unit_nor_the_epoch_nor_the_order_matters(seed, count, scatter, log, epoch):
    points = drawn(seed, count, scatter)
    moved = replace(points, value=points.value + log, time=points.time + epoch)
    moved = moved.only(np.random.default_rng(seed).permutation(count))
    one, other = fit_trend(1.0, points, 0.0), fit_trend(1.0, moved, epoch)
    np.testing.assert_allclose(other.asd, np.exp(log) * one.asd, rtol=1e-6)
    np.testing.assert_allclose(other.scatter, one.scatter, rtol=1e-6)
    np.testing.assert_allclose(other.slope, one.slope, rtol=0, atol=1e-6 * one.slope.std())
    assert all(np.isfinite(list(other.to_dict()[key].values())).all() for key in ("asd", "slope"))


def test_outlying_runs_are_named_with_the_trend_that_is_left():
    points = drawn(5)
    assert not codes(points)
    spoilt = replace(points, value=points.value + 2.0 * np.isin(points.row, [0, 13]))
    (found,) = codes(spoilt).values()
    assert found.code == "outlying-run"
    assert sorted(found.details["runs"]) == ["run 0", "run 13"]
    assert found.details["without"]["scatter"]["q95"] < 0.15


@pytest.mark.parametrize(
    "course",
    [lambda days: -np.log(days + 180), lambda days: 0.4 * np.sin(days / 16)],
    ids=["decay", "wander"],
)
def test_a_course_that_is_no_line_is_noticed(course):
    points = drawn(6)
    assert "trend-misfit" in codes(replace(points, value=points.value + course(points.time / DAY)))


def test_sound_campaigns_seldom_draw_a_warning():
    """Two tests of 1 % each speak on over 3 of 40 once in 120."""
    assert sum(bool(codes(drawn(seed, 4 + seed))) for seed in range(40)) <= 3
