"""Formulas for the noise, against quadrature and known truths."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_tm as btm
from bayes_tm.inference.results.noise_model import fit_noise
from bayes_tm.instruments import lpf
from bayes_tm.noise.formula import checked_model
from bayes_tm.noise.periodogram import Periodogram

F = np.arange(4, 4000) / 10_000


def fitted(psd, model, priors=None, sampler="emcee", seed=0):
    rng = np.random.default_rng(seed)
    bins = Periodogram.of_bins(F, psd(F) * rng.exponential(size=len(F)), np.ones(len(F)))
    cells = bins.merged(np.unique(np.r_[0:96:4, np.geomspace(96, len(F), 150).round().astype(int)]))
    return fit_noise(SimpleNamespace(cells=cells, unit=""), model, priors, sampler, rng), cells


def pull(draws, truth):
    return abs(draws.mean() - truth) / draws.std()


def law(f, level, index):
    return level * f**-index


@pytest.mark.parametrize("sampler", ["emcee", "dynesty"])
def test_a_function_has_the_posterior_and_the_evidence_of_quadrature(sampler):
    priors = {"level": (1e-30, 1e-26), "index": stats.norm(1, 0.5)}
    found, cells = fitted(lambda f: law(f, 1e-28, 1.2), law, priors, sampler)
    logs, indices = np.log(1e-28) + np.linspace(-0.3, 0.3, 121), np.linspace(1.05, 1.35, 121)
    nodes = cells.frequency + np.outer([-1, 1], cells.spread)
    means = law(nodes, 1.0, indices[:, None, None]).mean(axis=1)
    ratios = cells.power / (np.exp(logs)[:, None, None] * means)
    heights = (np.log(ratios) - ratios + 1) @ cells.shape + priors["index"].logpdf(indices)
    evidence = logsumexp(heights) + np.log(0.005 * 0.0025 / np.log(1e4))
    assert abs(found.log_evidence - evidence) < 4 * found.log_evidence_error < 1.2
    weights = np.exp(heights - logsumexp(heights)).sum(axis=0)
    mean = weights @ indices
    assert pull(found.index, mean) < 0.2
    assert found.index.std() == pytest.approx(np.sqrt(weights @ (indices - mean) ** 2), rel=0.12)


def test_a_function_of_single_numbers_serves_too():
    found, _ = fitted(lambda f: 3 + 0 * f, lambda f, a, b: max(a, b), {"a": (1, 5), "b": 0.5})
    assert pull(found.a, 3) < 3
    assert found(F[:2]) == pytest.approx(3, rel=0.05)


def test_a_narrow_lorentzian_is_found_and_preferred():
    def psd(f):
        return 2e-20 * (1 + (0.003 / f) ** 1.5 + 20 / (1 + (60 * (f / 0.08 - 1)) ** 2))

    found, without = (fitted(psd, text)[0] for text in ("white+power+lorentzian", "white+power"))
    truth = {"white": 2e-20, "index": 1.5, "lorentzian": 4e-19, "frequency": 0.08, "q": 30}
    assert max(pull(found.parameters[name], true) for name, true in truth.items()) < 3.5
    assert (found.doubts, found.log_evidence > without.log_evidence + 100) == ([], True)
    assert "does not describe" in without.doubts[0]


@pytest.mark.parametrize(
    ("psd", "model", "words"),
    [
        (np.ones_like, "white+power", "knee has only"),
        (lambda f: f**-2, "white+power", "level has only"),
        (np.ones_like, "white+f^4", "too little of 'f^4'"),
    ],
)
def test_what_the_band_does_not_show_is_doubted(psd, model, words):
    (doubt,) = fitted(psd, model, seed=1)[0].doubts
    assert words in doubt


def test_pathfinders_noise_needs_a_term_that_rises():
    instrument = lpf.Pathfinder()
    options = {"band": lpf.BAND, "max_delay": lpf.MAX_DELAY, "seed": 1, "ess": 300}
    result = btm.fit(lpf.simulate(seed=1), lpf.TARGET, [*lpf.SIGNALS, lpf.LEAK], **options)
    found, f = result.fit_noise("white + f^-2 + f^4"), np.geomspace(*lpf.BAND, 50)
    columns = f[:, None] ** np.array([0, -2, 4]) / instrument.psd(f)[:, None]
    levels = np.linalg.lstsq(columns / columns.max(0), np.ones(50))[0] / columns.max(0)
    assert max(map(pull, found.terms.values(), levels)) < 2.5
    assert found.fits and found.log_evidence > result.fit_noise().log_evidence + 100
    assert set(found.to_arviz().posterior.data_vars) == {"white", "f^-2", "f^4"}
    assert len(found.plot_corner().axes) == 9


@pytest.mark.parametrize(
    ("text", "spelt"),
    [("power + White", "white+power"), ("f^0+f^+2.0", "white+f^2"), ("f^(-.5)", "f^-0.5")],
)
def test_a_formula_has_one_spelling(text, spelt):
    assert checked_model(text) == spelt


@pytest.mark.parametrize(
    ("model", "priors", "words"),
    [
        ("white+", None, "a sum of"),
        ("f^2+f^2.0", None, "twice"),
        ("white", {"level": 1}, "sets its own"),
        (law, None, "needs priors"),
        (law, {"level": (1, 2)}, "do not match"),
        (law, {"level": 1, "index": 2}, "at least one"),
        (law, {"level": (-2, -1), "index": 2}, "no positive"),
    ],
)
def test_a_bad_formula_is_refused(model, priors, words):
    with pytest.raises(btm.InputError, match=words):
        fitted(np.ones_like, model, priors)
