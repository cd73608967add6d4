"""Proposals that are learnt from draws. `benchmarks/cliffs.py` has what they save."""

import sys
import warnings

import numpy as np
import pytest
from builders import recording

import bayes_tm as btm
from bayes_tm.errors import SlowRunWarning
from bayes_tm.inference.sampling import dynesty_driver, emcee_driver, fit_proposal
from bayes_tm.inference.sampling.learnt import Learnt
from bayes_tm.model.priors import Uniform


@pytest.mark.parametrize("warped", [[], [0], [0, 1]])
def test_a_learnt_density_is_that_of_its_draws(warped):
    rng, priors = np.random.default_rng(0), [Uniform(-10, 10)] * 2
    first = rng.choice([-3.0, 4.0], 1000) + 0.3 * rng.standard_normal(1000)
    points = np.c_[first, first / 2 + rng.standard_normal(1000)]
    learnt = Learnt(points, np.full(1000, 1e-3), 1000, priors, warped, rng)
    drawn = learnt.from_cube(rng.random((40_000, 3)))
    for low, high in (([-4, -3], [-2.9, 0]), ([3.8, 0], [5, 2.5])):
        box = rng.uniform(low, high, (40_000, 2))
        mass = np.exp(learnt.log_density(box)).mean() * np.prod(np.subtract(high, low))
        assert ((drawn > low) & (drawn < high)).all(axis=1).mean() == pytest.approx(mass, rel=0.04)
        assert ((points > low) & (points < high)).all(axis=1).mean() == pytest.approx(mass, rel=0.2)


@pytest.mark.parametrize("sampler", ["emcee", "dynesty"])
def test_a_run_that_finds_its_proposal_thin_learns_another(monkeypatch, sampler):
    like = btm.Phi(btm.Model(recording([0.06, 0.0], [1.0, 0]), "x", max_delay=4))
    right, refits = btm.sample(like, sampler, seed=1), []
    honest = fit_proposal._piloted

    def narrow(*given):
        pilot = honest(*given)
        for table in (table for one in pilot.components for table in one.slices.values()):
            table.__init__(table.edges, table.masses * np.exp(-np.abs(table.edges[1:] - 2)))
        return pilot

    monkeypatch.setattr(fit_proposal, "_piloted", narrow)
    driver, name = (
        (emcee_driver, "refitted") if sampler == "emcee" else (dynesty_driver, "relearnt")
    )
    refit = getattr(driver, name)
    monkeypatch.setattr(driver, name, lambda *given: refits.append(1) or refit(*given))
    found = btm.sample(like, sampler, seed=2)
    assert refits
    assert found.diagnostics.converged
    assert np.mean(found.delays["s2"] < 0) == pytest.approx(
        np.mean(right.delays["s2"] < 0), abs=0.05
    )
    if sampler == "dynesty":
        assert found.log_evidence.value == pytest.approx(right.log_evidence.value, abs=0.06)


def test_a_long_run_on_a_wrong_model_says_so_at_its_start(monkeypatch):
    data = recording([1.0], [0.0])
    echo = btm.Recording({"x": data["x"] + np.roll(data["s1"], 3), "s1": data["s1"]}, 1.0)
    monkeypatch.setattr(sys.modules["bayes_tm.inference.sample"], "_LONG_RUN", 1000)
    with pytest.warns(SlowRunWarning, match=r"not fit.*'s1'.*errors of (?!0 )"):
        btm.sample(btm.Phi(btm.Model(echo, "x")), seed=1)
    with warnings.catch_warnings(action="error"):
        btm.sample(btm.Phi(btm.Model(data, "x")), seed=1)
