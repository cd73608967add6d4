"""The score test, against least squares on its columns written out in full."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from bayes_tm.engine.linear.score import Cells, jointly, score

STARTS, COUNT = np.array([0, 7, 30, 31, 60]), 90
IN_CELL = np.searchsorted(STARTS, np.arange(COUNT), "right") - 1


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def least_squares(rows, series):
    """Return the real mix of the rows that is nearest to a series, and the power that it leaves."""
    mix = np.linalg.lstsq(np.ascontiguousarray(rows, complex).view(float).T, series.view(float))[0]
    return mix, np.sum(np.abs(series - mix @ rows) ** 2)


@given(st.integers(0, 2**32 - 1), st.booleans(), st.booleans(), st.floats(-15, 15))
def test_the_score_is_what_least_squares_gains(seed, real, trend, exponent):
    rng = np.random.default_rng(seed)
    column, residual = noise(rng, 2, COUNT)
    given, tested = np.ones((1, len(STARTS))), np.arange(len(STARTS))[None] if trend else None
    patterns = (
        np.eye(len(STARTS)) if real else np.vstack([np.eye(len(STARTS)), 1j * np.eye(len(STARTS))])
    )
    patterns = np.vstack([given, tested]) if trend else patterns
    (first, before), (mix, after) = (
        least_squares(p[:, IN_CELL] * column, residual) for p in (given, patterns)
    )
    cells = Cells.of(column * 10**exponent, residual, STARTS)
    found = score(cells._replace(overlap=cells.overlap.real) if real else cells, given, tested)
    np.testing.assert_allclose(found.estimate * 10**exponent, mix @ patterns - first, atol=1e-8)
    assert (found.explained, found.freedom) == (pytest.approx(before - after), len(patterns) - 1)
    assert found.p_value == pytest.approx(
        scipy.stats.chi2.sf(2 * (before - after), len(patterns) - 1)
    )
    errors = (2 * np.bincount(IN_CELL, np.abs(column) ** 2)) ** -0.5
    np.testing.assert_allclose(found.error * 10**exponent, errors, rtol=1e-9, atol=0)


def test_its_p_values_are_even_on_noise_and_small_on_a_signal():
    """Of 4,000 tests at 5 %, under 3.7 or over 6.3 % speak once in 5,000 seeds."""
    rng = np.random.default_rng(0)
    column, residual = noise(rng, 2, 4000, COUNT)
    found = score(Cells.of(column, residual, STARTS))
    assert 0.037 < np.mean(found.p_value < 0.05) < 0.063
    assert 0.037 < np.mean(found.peak_p_value < 0.05) < 0.063
    assert (
        np.mean(score(Cells.of(column, residual + column * (IN_CELL == 3), STARTS)).p_value < 0.05)
        > 0.99
    )


def test_merged_cells_are_the_longer_ones():
    column, residual = noise(np.random.default_rng(1), 2, COUNT)
    merged = Cells.of(column, residual, STARTS).merged(np.array([0, 0, 1, 1, 1]))
    np.testing.assert_allclose(merged, Cells.of(column, residual, STARTS[[0, 2]]))


def test_columns_that_share_a_cell_get_their_joint_gains():
    *rows, series = noise(np.random.default_rng(2), 4, COUNT)
    rows = np.array(rows) * [[1e-9], [1], [1e6]]
    gains, _ = jointly(rows @ rows.conj().T, rows @ series.conj())
    np.testing.assert_allclose(gains, np.linalg.lstsq(rows.T, series, rcond=1e-20)[0], rtol=1e-6)
