"""A line keeps its power in every spectrum, under the filter's notch and a robust fit's weights."""

import numpy as np
import pytest

import bayes_tm as btm

SAMPLES = 16384
TIMES = np.arange(SAMPLES)


def white(count):
    return np.random.default_rng(0).standard_normal((count, SAMPLES))


def tone(rms, frequency=0.1234):
    return rms * 2**0.5 * np.sin(2 * np.pi * frequency * TIMES)


def fitted(channels, **options):
    data = btm.Recording(channels, 1.0)
    return btm.fit(data, signals=["s"], max_delay=0, seed=1, ess=100, **options)


def excess(bands, psd, frequency=0.1234):
    """Return the rms that a PSD has near a frequency, beyond that of noise of unit variance."""
    near = (bands.high > 0.95 * frequency) & (bands.low < 1.05 * frequency)
    return ((psd - 2) * (bands.high - bands.low + 1 / SAMPLES))[near].sum() ** 0.5


def test_weights_do_not_lower_a_steady_line():
    """The weights have an rms of 0.71."""
    s, first, second = white(3)
    x = 2 * s + first * (1 + 7 * (TIMES >= SAMPLES // 2)) + tone(1)
    results = fitted({"x": x, "y": s + second, "s": s}, targets=["x", "y"], robust=True)
    (line,), noise = results["x"].spectrum().lines, results["x"].noise()
    parts, matrix = results["x"].projection(), results.noise_matrix()
    found = [
        line.rms.mean(),
        excess(noise, noise.psd),
        excess(parts, parts.residual.share * parts.target.asd**2),
        excess(matrix, matrix.matrix[:, 0, 0].real),
    ]
    assert found == pytest.approx([1] * 4, abs=0.04)


@pytest.mark.parametrize("frequency", [0.1234, 0.25003])
def test_the_matrix_holds_a_notched_line(frequency):
    s, first, second = white(3)
    line = tone(20, frequency)
    channels = {"x": 2 * s + first + line, "y": s + second - line / 2, "s": s}
    matrix = fitted(channels, targets=["x", "y"]).noise_matrix()
    total = np.tensordot(matrix.high - matrix.low + 1 / SAMPLES, matrix.matrix, 1)
    np.testing.assert_allclose(total, [[400, -200], [-200, 100]], rtol=0.04)


@pytest.mark.parametrize("frequency", [0.1234, 0.25003])
def test_the_own_noise_holds_a_notched_line(frequency):
    """Few bins set such a band, and so its median lies up to a fifth over its mean."""
    s, *noises = white(4)
    x = 2 * s + noises[0] + tone(20, frequency)
    channels = {"x": x, "s": s + noises[1] / 2, "r": s + noises[2] / 2}
    own = fitted(channels, target="x", references=["r"]).own_noise()
    band = np.searchsorted(own.high, frequency)
    truth = 20 / (own.high - own.low)[band] ** 0.5
    assert own.asd_q05[band] < truth < own.asd_q95[band]
    assert own.asd[band] == pytest.approx(truth, rel=0.25)
