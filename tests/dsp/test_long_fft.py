"""A transform that is laid out as a table is SciPy's."""

from unittest.mock import patch

import numpy as np
import pytest
import scipy.fft
from builders import codes, recording
from hypothesis import given
from hypothesis import strategies as st

import bayes_tm as btm
from bayes_tm.dsp import long_fft


@given(st.integers(2, 12), st.integers(48, 70), st.integers(-30, 30), st.booleans())
def test_at_any_length_and_padding(rows, columns, more, single):
    size, kind = rows * columns, np.complex64 if single else complex
    values = np.random.default_rng(size).standard_normal(2 * (size + more)).view(complex)
    values, half = values.astype(kind), size // 2 + more
    both = np.stack([values, values[::-1]])
    with patch.multiple(long_fft, _LONG=0, _FEWEST_ROWS=1), patch("bayes_tm.arrays.CACHED", 200):
        assert long_fft._rows(size)
        pairs = [
            (long_fft.rfft(values.real, size), scipy.fft.rfft(values.real, size)),
            (long_fft.irfft(values[:half], size), scipy.fft.irfft(values[:half], size)),
            (long_fft.fft(both, size), scipy.fft.fft(both, size)),
            (long_fft.wave_sum(values, size), size * scipy.fft.ifft(values, size)),
        ]
    for ours, theirs in pairs:
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, 0, (1e-5 if single else 1e-13) * theirs.std())


@pytest.mark.parametrize("size", [2_150_400, 3**9 * 121])
def test_a_long_series_keeps_its_digits_beside_a_strong_line(size):
    series = np.random.default_rng(0).standard_normal(size) + 1e8 * np.sin(np.arange(size))
    bins = long_fft.rfft(series)
    assert np.median(np.abs(bins - scipy.fft.rfft(series))) < 1e-7 * np.sqrt(size)
    assert np.abs(long_fft.irfft(bins, size) - series).max() < 1e-6


def test_a_whole_fit_is_the_same_by_tables(monkeypatch):
    def found():
        signals = ["s1", btm.Signal("s2", coupling="smooth")]
        result = btm.fit(recording(), "x", signals, seed=1, ess=100)
        return np.r_[result.noise().asd, result.amplitudes["s1"].mean()], codes(result)

    numbers, warnings = found()
    monkeypatch.setattr(long_fft, "_LONG", 1000)
    monkeypatch.setattr(long_fft, "_FEWEST_ROWS", 4)
    assert found() == (pytest.approx(numbers, rel=1e-5), warnings)
