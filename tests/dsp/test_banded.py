import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayes_tm.dsp import splines
from bayes_tm.dsp.banded import BandedFactor, multiply


@given(st.integers(1, 30), st.integers(0, 70), st.integers(0, 99))
def test_a_banded_factor_agrees_with_dense_algebra(width, extra, seed):
    rng, size = np.random.default_rng(seed), width + extra
    root = np.triu(np.tril(rng.standard_normal((size, 2 * size)).view(complex)), 1 - width)
    matrix = root @ root.conj().T + np.eye(size)

    def band(dense):
        return np.array([np.r_[np.diag(dense, -d), np.zeros(d)] for d in range(width)])

    factor, inverse = BandedFactor(band(matrix)), np.linalg.inv(matrix)
    np.testing.assert_allclose(factor.inverse_band(), band(inverse), rtol=0, atol=1e-10)
    np.testing.assert_allclose(multiply(band(matrix), inverse), np.eye(size), rtol=0, atol=1e-10)
    colour = factor.colour(np.eye(size, dtype=complex))
    np.testing.assert_allclose(colour @ colour.conj().T, inverse, rtol=0, atol=1e-10)
    np.testing.assert_allclose(factor.log_determinant, np.linalg.slogdet(matrix)[1], rtol=1e-10)


@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=20))
def test_a_straight_line_has_no_bend_on_any_knots(steps):
    edges = np.cumsum([1.0, *steps])
    line = splines.through(edges, lambda x: 3 * x - 1)
    triples = np.lib.stride_tricks.sliding_window_view(line, 3)
    np.testing.assert_allclose((splines.bends(edges) * triples).sum(axis=1), 0, atol=1e-9)
