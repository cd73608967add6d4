"""The projection and the coherence, against the spectra that were simulated."""

import numpy as np
import pytest
from builders import changed, recording

import bayes_tm as btm

GAINS, CORRELATION = np.array([2.0, -1.0]), 0.8


def fitted(data, **options):
    return btm.fit(data, "x", seed=1, ess=200, **options)


def held(part, truth):
    _, low, high, *_ = part.columns().values()
    return np.mean((low <= truth) & (truth <= high))


def test_the_intervals_of_correlated_signals_hold_the_truth():
    """Over some 300 bands each coverage scatters by 1.7 %. A truth 20 % off is mostly missed."""
    shared, rows = 2 * CORRELATION * GAINS.prod(), []
    explained = GAINS @ GAINS + shared
    for seed in range(8):
        result = fitted(recording(GAINS, [0, 0], 16384, seed, correlation=CORRELATION))
        parts, coherence = result.projection(), result.coherence()
        first = (GAINS[0] + CORRELATION * GAINS[1]) ** 2 / (explained + 1)
        rows.append(
            [held(parts.terms["s1"], 2), held(parts.terms["s2"], 1), held(parts.shared, shared)]
        )
        rows[-1] += [
            held(coherence.signals["s1"], first),
            held(coherence.multiple, explained / (explained + 1)),
        ]
        rows[-1] += [held(parts.terms["s1"], 2.4)]
        shares = sum(part.share for part in (*parts.terms.values(), parts.shared, parts.residual))
        np.testing.assert_allclose(shares, 1, rtol=1e-9)
    *right, control = np.mean(rows, axis=0)
    assert 0.84 < min(right) <= max(right) < 0.96
    assert control < 0.35
    assert "(shared)" in result.summary()


def test_an_idle_signal_has_no_coherence():
    found = fitted(recording([1.0, 0.0], samples=16384)).coherence().signals["s2"]
    assert np.mean(found.coherence_q05 == 0) > 0.85


def test_weights_do_not_lower_a_steady_signal():
    data = recording([2.0], [0.7], 16384)
    burst = 6 * np.random.default_rng(1).standard_normal(16384) * (data.times > 9000)
    parts = fitted(changed(data, x=data["x"] + burst), robust=True).projection()
    assert np.median(parts.terms["s1"].asd) == pytest.approx(2, rel=0.04)


def test_a_line_that_the_filter_notches_keeps_its_power():
    data, wave = recording([2.0], [0.0], 16384), np.exp(2j * np.pi * 0.1013 * np.arange(16384))
    signal, target = data["s1"] + 5 * wave.real, data["x"] + 10 * wave.real + 300 * wave.imag
    parts = fitted(
        changed(data, x=target, s1=signal), max_delay=0, amplitude={"s1": 2}
    ).projection()
    variance = parts.variance(parts.terms["s1"]) / 16384
    assert variance == pytest.approx(4 * (0.4 + 12.5), rel=0.03)


def test_the_tide_is_nearly_all_of_the_gravimeters_variance(outside_data):
    result = btm.fit(outside_data / "gravimeter.csv", "g", seed=1, ess=200)
    parts = result.projection()
    assert parts.variance(parts.terms["tide"]) / parts.variance(parts.target) == pytest.approx(
        1, abs=0.01
    )
    assert "of the variance" in result.summary()
