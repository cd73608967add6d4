from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bayes_tm import arrays
from bayes_tm.dsp import sliding


@given(st.integers(2, 400), st.integers(1, 30))
def test_the_pieces_join_into_scipys_whole(length, size):
    series = np.random.default_rng(length).random(length)
    with patch.object(arrays, "CACHED", 1):
        pairs = [
            (sliding.slopes(series), np.gradient(series)),
            (sliding.sliding_mean(series, size), ndimage.uniform_filter1d(series, size)),
            (sliding.sliding_max(series, size), ndimage.maximum_filter1d(series, size)),
            (
                sliding.sliding_min(series, size, "constant"),
                ndimage.minimum_filter1d(series, size, mode="constant"),
            ),
        ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, 0, 1e-13)
