"""The budget's two estimates of a term must not contradict each other on one figure."""

import numpy as np
from builders import fit

import bayes_tm as btm


def drawn_share(loudness):
    """Return the share of the signal's bands that have an interval."""
    signal, noise = np.random.default_rng(0).standard_normal((2, 8192))
    signal[400:900] *= loudness
    found = fit(btm.Recording({"x": 2 * signal + noise, "s": signal}, 1.0), max_delay=0)
    term, residual = found.plot_budget().axes[0].collections[:2]
    return np.divide(*(sum(map(len, band.get_paths())) for band in (term, residual)))


def test_a_term_has_its_interval_only_where_it_is_steady():
    assert drawn_share(1) > 0.95
    assert drawn_share(30) < 0.05
