"""An amplitude under a prior of the user's, against quadrature over it and its delay."""

import numpy as np
import pytest
import scipy.stats as st
from builders import codes, recording
from scipy.special import expit, logsumexp

import bayes_tm as btm


def statistic(amplitude, prior):
    data = recording([amplitude], [1.3], 2048)
    return btm.Lambda(btm.Model(data, "x", [btm.Signal("s1", prior)], max_delay=5))


def quadrature(like, prior):
    """Return ln Z and the amplitude's median. Λ is zero with nothing subtracted."""
    edges = np.r_[prior.ppf(expit(np.linspace(-20, 20, 161))), np.arange(-0.2, 1.2, 0.002)]
    edges = np.unique(np.clip(edges, *prior.support()))
    grid = np.meshgrid((edges[1:] + edges[:-1]) / 2, np.linspace(-5, 5, 1001), indexing="ij")
    rows = logsumexp(like(np.stack(grid, axis=-1)), axis=1, b=1 / 1001)
    masses = np.exp(rows - rows.max()) * np.diff(prior.cdf(edges))
    median = np.interp(0.5, np.cumsum(masses) / masses.sum(), edges[1:])
    return np.log(masses.sum()) + rows.max(), median


CASES = {
    "absent, log-uniform": (0, st.loguniform(1e-6, 1e3)),
    "absent, infinite at zero": (0, st.gamma(0.5)),
    "absent, half-normal": (0, st.halfnorm(0, 2)),
    "faint, log-uniform": (0.15, st.loguniform(1e-12, 10)),
    "clear, log-uniform": (0.3, st.loguniform(1e-12, 10)),
    "beyond the bound": (1, st.uniform(0, 0.95)),
    "heavy tail": (1, st.lognorm(5)),
    "heavier tail": (1, st.levy()),
    "tighter than the data": (1, st.t(5, 1, 0.002)),
}


@pytest.mark.parametrize(("amplitude", "prior"), CASES.values(), ids=CASES)
def test_the_draws_the_bayes_factor_and_the_best_fit(amplitude, prior):
    like = statistic(amplitude, prior)
    evidence, median = quadrature(like, prior)
    result = btm.sample(like, seed=1, max_evaluations=100_000)
    draws = result.amplitudes["s1"]
    assert result.diagnostics.converged
    assert np.mean(draws < median) == pytest.approx(0.5, abs=0.05)
    assert result.relevance["s1"].log_bayes_factor == pytest.approx(evidence, abs=0.3)
    for best in (result.description.best[0], btm.maximize(like).amplitudes["s1"]):
        assert best == pytest.approx(amplitude, abs=0.08)
    assert "residual-coherent" not in codes(result)
