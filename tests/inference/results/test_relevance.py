"""The Bayes factor over a delay's range that is far wider than the moments' window."""

import numpy as np
import pytest
import scipy.stats as st
from builders import recording, sinusoid
from scipy.special import logsumexp

import bayes_tm as btm
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.inference.results.relevance import log_integral, relevance
from bayes_tm.likelihoods import statistic
from bayes_tm.model.priors import Distribution, Normal

REACH = 300
DELAYS = np.linspace(-REACH, REACH, 4 * REACH + 1)


def factor(like):
    values = like.power.settled.parameters.expand(like.power.peak[None])
    (found,) = relevance(SettledFit(like.model, like.power, *values)).values()
    return found.log_bayes_factor


@pytest.mark.parametrize("data", [recording([0.0], [1.0]), sinusoid(0.07, 3.0)])
def test_it_is_the_integral_of_phi(data):
    like = btm.Phi(btm.Model(data, "x", max_delay=REACH))
    expected = logsumexp(like.log_posterior(DELAYS[:, None]), b=0.5)
    assert factor(like) == pytest.approx(expected, abs=0.25)


@pytest.mark.parametrize("prior", [0.01, st.norm(0.01, 0.005), st.uniform(0, 0.05)])
def test_it_heeds_the_amplitudes_prior_and_a_known_noise(prior):
    model = btm.Model(recording([0.0], [1.0]), "x", [btm.Signal("s1", prior)], max_delay=REACH)
    like = statistic("gaussian", model, 3.0)
    fixed = isinstance(prior, float)
    sizes = [prior] if fixed else prior.ppf((np.arange(12) + 0.5) / 12)
    power = like.power(*(v.reshape(-1, 1) for v in np.meshgrid([0.0, *sizes], DELAYS)))
    logs = like.power.levels.log_likelihood(power).reshape(len(DELAYS), -1)
    gains = logs[:, 1:] - logs[:, :1]
    assert factor(like) == pytest.approx(logsumexp(gains, b=1 / gains.size), abs=0.15)


@pytest.mark.parametrize("prior", [Normal(0.7, 2.0), Distribution(st.norm(0.7, 2.0), 1e-9)])
def test_the_integral_over_an_amplitude_is_that_of_quadrature(prior):
    slopes, steps = np.array([-3.0, 0.0, 5.0]), np.linspace(-20, 20, 4001)
    logs = st.norm(0.7, 2.0).logpdf(1.5 + steps) + steps * (slopes[:, None] - 2.0 * steps)
    expected = logsumexp(logs, axis=1) + np.log(0.01)
    np.testing.assert_allclose(log_integral(prior, 1.5, slopes, 4.0), expected, rtol=0, atol=0.01)
