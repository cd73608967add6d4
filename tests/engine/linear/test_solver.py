"""The solver and its posterior, against plain NumPy on the same columns written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from bayes_tm.engine.linear.designs import Blocks, Family, Splines
from bayes_tm.engine.linear.posterior import BlockPosterior
from bayes_tm.engine.linear.solver import Border, Solution
from bayes_tm.engine.spectra.axes import FrequencyAxis, TimeAxis

BINS = 240
"""Two recordings of 120 bins each, which an FFT takes as they are."""

FREQUENCIES = np.r_[np.arange(5, 125) / 300, np.arange(5, 125) / 330]
FORMS = st.sets(st.sampled_from(["frequency", "time", "columns"]), min_size=1)


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def flat(edges, curves, dtype):
    return Splines(
        edges, np.zeros((len(edges) + 2, curves), dtype), np.full((len(edges), curves), np.nan)
    )


def basis(edges, places):
    return BSpline.design_matrix(places, np.r_[[edges[0]] * 3, edges, [edges[-1]] * 3], 3).toarray()


class Twin:
    """A problem with blocks of these forms. ``design`` has a row for each real unknown."""

    def __init__(self, seed, forms):
        rng = np.random.default_rng(seed)
        rows, self.weights = noise(rng, 3, BINS), rng.uniform(0.5, 2, BINS)
        root, families, columns = np.sqrt(self.weights), [], []
        if "frequency" in forms:
            edges = np.linspace(FREQUENCIES.min(), FREQUENCIES.max(), 5)
            labels, axis = [(0, "c"), (1, "c")], FrequencyAxis(FREQUENCIES)
            families.append(Family(labels, axis, rows[:2], flat(edges, 2, complex)))
            columns += [
                b * row * part
                for b in basis(edges, FREQUENCIES).T
                for row in rows[:2]
                for part in (1, 1j)
            ]
        for bins in np.split(np.arange(BINS), 2) if "time" in forms else ():
            axis = TimeAxis([(0.0, FREQUENCIES[bins], bins)], BINS)
            edges = np.linspace(0, axis.places[-1], 4)
            families.append(Family([(2, "drift")], axis, rows[2:], flat(edges, 1, float)))
            for spline in basis(edges, axis.places).T:
                columns.append(np.zeros(BINS, complex))
                columns[-1][bins] = (
                    np.fft.fft(spline * np.fft.ifft((rows[2] * root)[bins])) / root[bins]
                )
        plain = (noise(rng, 2, BINS) + rows[:2])[: 2 * ("columns" in forms)]
        sd = np.array([0.3, np.nan])[: len(plain)]
        self.blocks = Blocks(families, [(None, "d")] * len(plain), plain, np.zeros(len(plain)), sd)
        self.design = np.array([*columns, *plain])
        # Each of the border's columns is partly one that a block can mimic.
        mimics = rng.standard_normal((2, len(self.design))) @ self.design / 3
        self.border = Border(
            mimics + noise(rng, 2, BINS), rng.standard_normal(2), np.array([0.5, 2.0])
        )
        self.target = rng.standard_normal(len(self.design)) @ self.design + noise(rng, BINS) / root
        power = np.abs(self.target) ** 2
        self.solution = Solution(self.blocks, self.target, power, self.weights, self.border)
        units = np.array([self.vector(unit) for unit in np.eye(len(self.design))]).T
        self.prior = 2 * (units.conj().T @ self.solution.prior_times(units)).real
        whole = np.vstack([self.design, self.border.columns])
        self.precision = 2 * (whole.conj() * self.weights @ whole.T).real
        self.precision[:-2, :-2] += self.prior
        self.precision[-2:, -2:] += np.diag(self.border.curvature)
        self.pull = 2 * (whole.conj() * self.weights @ self.target).real
        self.pull[-2:] += self.border.slope
        self.best = np.linalg.solve(self.precision, self.pull)

    def vector(self, real):
        split = 2 * self.solution.banded
        return np.r_[real[:split].copy().view(complex), real[split:]]

    def real(self, vectors):
        split = self.solution.banded
        return np.hstack(
            [vectors[:, :split].astype(complex, order="C").view(float), vectors[:, split:].real]
        )


@given(st.integers(0, 2**32 - 1), FORMS)
@settings(max_examples=20)
def test_the_solution_is_the_dense_one(seed, forms):
    twin = Twin(seed, forms)
    solution, best = twin.solution, twin.best
    np.testing.assert_allclose(solution.blocks.vector, twin.vector(best[:-2]), atol=1e-5)
    np.testing.assert_allclose(solution.step, best[-2:], atol=1e-5)
    left = twin.target - best @ np.vstack([twin.design, twin.border.columns])
    np.testing.assert_allclose(solution.residual, left, atol=1e-4)
    volume = np.linalg.slogdet(twin.prior)[1] - np.linalg.slogdet(twin.precision)[1]
    occam = (volume + 2 * np.log(2) - best[:-2] @ twin.prior @ best[:-2]) / 2
    assert solution.log_occam() == pytest.approx(occam, abs=0.02)


@pytest.mark.parametrize(
    "forms", [{"frequency"}, {"time"}, {"columns"}, {"frequency", "time", "columns"}]
)
def test_the_noise_that_is_absorbed_is_the_trace_of_the_hat_matrix(forms):
    twin = Twin(0, forms)
    inner = twin.precision[:-2, :-2]
    freedom = np.trace(np.linalg.solve(inner, inner - twin.prior))
    assert 2 * twin.solution.absorbed @ twin.weights == pytest.approx(freedom, rel=0.03)
    assert twin.solution.freedom.sum() == pytest.approx(freedom, rel=0.03)


def test_a_spline_in_time_has_a_mean_of_zero_over_all_recordings():
    means = []
    for family in Twin(1, {"time"}).solution.blocks.families:
        edges = family.splines.edges
        curve = basis(edges, np.linspace(0, edges[-1], 20_001)) @ family.splines.coefficients
        means.append(curve.mean() * edges[-1])
    assert abs(sum(means)) < 1e-3 * abs(means[0])


def test_the_stiffness_follows_the_data():
    twin = Twin(2, {"frequency"})
    straight = twin.target - twin.solution.terms(twin.solution.blocks.vector)
    border = replace(twin.border, columns=0 * twin.border.columns)
    rough, smooth = (
        Solution(twin.blocks, target, np.abs(twin.target) ** 2, twin.weights, border).freedom.sum()
        for target in (twin.target, straight)
    )
    assert smooth < 16 < 24 < rough


@given(st.integers(0, 2**32 - 1), FORMS)
@settings(max_examples=20)
def test_the_hidden_columns_give_the_border_its_whole_error(seed, forms):
    twin = Twin(seed, forms)
    posterior = BlockPosterior(twin.solution)
    rows = np.vstack([posterior.columns, twin.border.columns])
    priors = [prior.precision for prior in posterior.priors]
    precision = 2 * (rows.conj() * twin.weights @ rows.T).real + np.diag(
        [*priors, *twin.border.curvature]
    )
    expected = np.linalg.inv(twin.precision)[-2:, -2:]
    np.testing.assert_allclose(
        np.diag(np.linalg.inv(precision))[-2:], np.diag(expected), rtol=0.011
    )
    # Held at their best, the blocks would leave it too small.
    assert np.max(np.diag(expected) * np.diag(twin.precision)[-2:]) > 1.01 or not priors


@pytest.mark.parametrize("forms", [{"frequency"}, {"time"}, {"frequency", "time", "columns"}])
def test_the_draws_have_the_dense_covariance(forms):
    """On 20,000 independent draws a correlation is good to 0.007, so 0.04 is a 1e-5 false alarm."""
    twin, rng = Twin(3, forms), np.random.default_rng(0)
    posterior = BlockPosterior(twin.solution)
    draws = twin.real(posterior.draw(rng.standard_normal((40_000, len(posterior.priors))), rng))
    expected = np.linalg.inv(twin.precision[:-2, :-2])
    errors = np.sqrt(np.diag(expected))
    assert np.abs((np.cov(draws.T) - expected) / np.outer(errors, errors)).max() < 0.04
    assert np.abs((draws.mean(axis=0) - twin.best[:-2]) / errors).max() < 0.04
