"""Unknown samples against dense algebra; and outliers and levels in series of any colour."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from bayes_tm.dsp.banded import Precision
from bayes_tm.dsp.local_level import level_weights, local_power
from bayes_tm.dsp.outliers import any_outlier, find_outliers
from bayes_tm.dsp.pursuit import BLOCK
from bayes_tm.dsp.unknowns import Kernel, Path, Relation, Unknowns

SEEDS = st.integers(0, 2**32)
SCALES = st.sampled_from([1e-21, 1.0, 1e9])
MEMORIES = st.sampled_from([-0.5, 0.0, 0.9, 0.999])


def noise(seed, memory, count=4000):
    return lfilter([1.0], [1.0, -memory], np.random.default_rng(seed).standard_normal(count))


@given(SEEDS, st.integers(-40, 40), st.integers(1, 70), st.integers(1, 80))
def test_the_banded_algebra_is_the_dense_one(seed, lag, taps, count):
    rng, length = np.random.default_rng(seed), 600
    places = {key: np.sort(rng.choice(length, count, replace=False)) for key in "ab"}
    kernels = {"a": Kernel(rng.normal(size=taps), lag), "b": Kernel(rng.normal(size=5))}
    modulated = Path("b", Kernel(rng.normal(size=9), -3), rng.normal(size=length))
    paths = [*(Path(*pair) for pair in kernels.items()), modulated]
    relation = Relation(rng.normal(size=length), rng.uniform(0, 2, length), paths)
    unknowns = Unknowns(places, {"a": kernels["a"].peak})
    columns = {k: np.array([kernels[k].spread(e) for e in np.eye(length)[places[k]]]) for k in "ab"}
    columns["b"] += [modulated.kernel.spread(e) for e in np.diag(modulated.gain)[places["b"]]]
    design = np.array(
        [unknowns.joined({k: columns[k][:, row] for k in "ab"}) for row in range(length)]
    )
    design *= relation.weights[:, None]
    inverse = np.linalg.inv(design.T @ design + np.eye(2 * count))
    precision, gradient = (
        Precision(unknowns.normal_matrix([relation]), 1.0),
        design.T @ relation.output,
    )
    root = precision.colour(np.eye(2 * count))
    np.testing.assert_allclose(unknowns.gradient([relation]), gradient, atol=1e-10)
    np.testing.assert_allclose(precision.solve(gradient), inverse @ gradient, atol=1e-8)
    np.testing.assert_allclose(precision.variances(), np.diag(inverse), rtol=1e-8)
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-8)


@given(SEEDS, SCALES, MEMORIES)
def test_steady_noise_has_no_outlier_and_one_level(seed, scale, memory):
    """Each is set to speak on under one series in a thousand."""
    assert not find_outliers(scale * (noise(seed, memory) + 1e4))
    assert local_power(scale * noise(seed, 0.0), np.ones(4000, bool), 1.0) is None


@pytest.mark.parametrize("size", [12, 100])
def test_a_burst_that_fills_under_half_a_block_is_found_to_its_ends(size):
    """It makes no block loud, and has more samples than a pursuit places."""
    for seed in range(40):
        series, start = noise(seed, 0.0) + 50 * np.arange(4000), 1000 + 7 * seed
        burst = np.zeros(4000)
        burst[start : start + 30] = size * noise(seed + 100, 0.0, 30)
        found = find_outliers(series + burst)
        marked = found.bursts | found.spikes
        assert np.abs(burst[~marked]).max() < 8, seed
        assert marked.sum() < 30 + 3 * BLOCK
        assert not found.steps.size and any_outlier(series + burst)


@settings(max_examples=15)
@given(SEEDS, SCALES, MEMORIES, st.sampled_from([30.0, 1e3, 1e6]))
def test_a_spike_a_step_and_a_burst_are_told_apart(seed, scale, memory, size):
    series = noise(seed, memory)
    series[[700, 2300]] += size, -30
    series[1500:] += size
    series[3000:3200] += 30 * noise(seed + 1, 0.0, 200)
    series[[100, 101, 710, 2000]] = np.nan
    found = find_outliers(scale * series)
    assert list(np.flatnonzero(found.spikes & ~found.bursts)) == [700, 2300]
    assert list(found.steps) == [1500]
    assert found.sizes[0] == pytest.approx(scale * size, rel=0.2, abs=0)
    assert found.bursts[3002:3198].all()
    assert found.bursts.sum() < 240


def test_weights_make_noise_steady_at_its_quiet_level():
    level = np.repeat([1.0, 10.0, 1.0, 300.0, 1.0], [3000, 2000, 2000, 100, 900])
    white, known = noise(0, 0.0, 8000) * level, np.ones(8000, bool)
    weights = level_weights(local_power(white, known, 1.0), known, 1.0)
    powers = ((weights * white) ** 2).reshape(8, -1).mean(axis=1)
    np.testing.assert_allclose(powers, 1, rtol=0.15)
