import json
from functools import cache

import numpy as np
import pytest
from builders import STATISTICS, changed, codes, fit, pull, recording, sinusoid
from scipy.special import logsumexp

import bayes_tm as btm
from bayes_tm.inference.results import relevance
from bayes_tm.inference.sampling.emcee_moves import Moves
from bayes_tm.instruments.generic import random_experiment
from bayes_tm.likelihoods import statistic


def narrow_band():
    return recording([0.25], [1.0], signals=lambda f: 30.0 * (np.abs(f - 0.1) < 0.004), seed=2)


def distance(draws, grid, log_density):
    """Return the largest gap between the draws' distribution function and the grid's."""
    mass = np.exp(log_density - log_density.max()) * np.gradient(grid)
    expected = (np.cumsum(mass) - mass / 2) / mass.sum()
    return np.abs(np.searchsorted(np.sort(draws), grid) / len(draws) - expected).max()


# On 2,000 effective samples, a gap above 0.045 has odds of 1e-3.
LIMIT = 0.045


@cache
def two_peaks():
    model = btm.Model(narrow_band(), "x", [btm.Signal("s1", delay=(-1.5, 8.5))])
    amplitudes, delays = np.linspace(-0.6, 0.6, 401), np.linspace(-1.5, 8.5, 501)
    values = btm.Lambda(model).log_posterior(np.stack(np.meshgrid(amplitudes, delays), -1))
    return model, amplitudes, delays, values


@pytest.mark.parametrize("sampler", ["emcee", "dynesty"])
@pytest.mark.parametrize("kind", [btm.Phi, btm.Lambda])
def test_two_unequal_peaks_are_drawn_in_proportion_and_integrate_to_the_evidence(kind, sampler):
    model, amplitudes, delays, values = two_peaks()
    result = btm.sample(kind(model), sampler, seed=1)
    assert 0.03 < np.mean(result.amplitudes["s1"] < 0) < 0.45
    assert distance(result.delays["s1"], delays, logsumexp(values, axis=1)) < LIMIT
    assert distance(result.amplitudes["s1"], amplitudes, logsumexp(values, axis=0)) < LIMIT
    assert codes(result) == ["multimodal"]
    if sampler == "dynesty":
        expected = logsumexp(values) + np.log(0.003 * 0.02)
        assert abs(result.log_evidence.value - expected) < 4 * result.log_evidence.error < 0.05


def two_delay_distances(like, grid, result):
    values = like.log_posterior(np.stack(np.meshgrid(grid, grid, indexing="ij"), -1))
    steps = np.log(np.gradient(grid))
    first, second = result.delays.values()
    return (
        distance(first, grid, logsumexp(values + steps, axis=1)),
        distance(second, grid, logsumexp(values + steps[:, None], axis=0)),
    )


def test_a_weak_and_an_uncoupled_signal_match_the_grid():
    like = btm.Phi(btm.Model(recording([0.06, 0], [2.0, 0]), "x", max_delay=4))
    result = btm.sample(like, seed=1)
    assert max(two_delay_distances(like, np.linspace(-4, 4, 321), result)) < LIMIT


def test_a_wrong_hastings_ratio_does_not(monkeypatch):
    right = Moves.propose
    monkeypatch.setattr(Moves, "propose", lambda *args: (right(*args)[0], np.zeros(len(args[1]))))
    like = btm.Phi(btm.Model(recording([0.06, 0], [2.0, 0]), "x", max_delay=4))
    result = btm.sample(like, seed=1)
    assert max(two_delay_distances(like, np.linspace(-4, 4, 321), result)) > LIMIT


def test_nearly_collinear_signals_match_the_grid():
    like = btm.Phi(btm.Model(recording([1, 0.7], [0, 0], correlation=0.999), "x", max_delay=3))
    result = btm.sample(like, seed=1)
    grid = 0.01 * np.sinh(np.linspace(-1, 1, 401) * np.arcsinh(300))
    assert result.diagnostics.converged
    assert max(two_delay_distances(like, grid, result)) < LIMIT


def test_the_peaks_of_a_strong_sinusoid_share_the_draws_equally():
    result = fit(sinusoid(20.0, 0.0), max_delay=17.0)
    shares = np.bincount(np.rint(result.delays["s"] * 2 * 0.0731).astype(int) + 2)
    np.testing.assert_allclose(shares / shares.sum(), 0.2, rtol=0.2)


def test_an_uncoupled_signal_with_a_range_of_hundreds_of_samples():
    result = fit(recording([1, 0], [210.2, 0], 8192), max_delay=300)
    assert result.diagnostics.converged
    assert abs(pull(result.delays["s1"], 210.2)) < 4
    assert result.delays["s2"].std() > 100


def test_33_signals_with_20_uncoupled_converge_efficiently():
    made = random_experiment(np.random.default_rng(0), 33, 16_384, uncoupled=20)
    result = fit(made.recording, band=(0, 0.1))
    assert result.diagnostics.converged
    assert result.diagnostics.ess > 0.2 * result.diagnostics.evaluations
    pulls = [pull(result.amplitudes[name], true["amplitude"]) for name, true in made.truth.items()]
    assert np.abs(pulls).max() < 4
    matter = [name for name, found in result.relevance.items() if found.log_bayes_factor > 0]
    assert matter == list(made.truth)[:13]


def test_all_statistics_and_both_samplers_agree():
    model = btm.Model(recording([1.0, 0.05]), "x")
    evidence, reference = {}, btm.sample(btm.Phi(model), seed=0)
    for name in STATISTICS:
        for sampler in ("emcee", "dynesty"):
            result = btm.sample(statistic(name, model, 1.0), sampler, seed=1)
            assert result.diagnostics.converged
            assert result.diagnostics.ess >= 2000
            assert result.diagnostics.r_hat < 1.01
            for kind in ("amplitudes", "delays"):
                ours, theirs = (getattr(each, kind)["s1"] for each in (result, reference))
                assert ours.mean() == pytest.approx(theirs.mean(), abs=0.3 * theirs.std())
                assert ours.std() == pytest.approx(theirs.std(), rel=0.1)
        evidence[name] = result.log_evidence
    for joint, marginal in (("gaussian", "f"), ("lambda", "phi")):
        error = np.hypot(evidence[joint].error, evidence[marginal].error)
        assert abs(evidence[joint].value - evidence[marginal].value) < 4 * error < 0.1


@pytest.mark.parametrize("amplitude", [0.0, 0.07, 0.5])
def test_the_bayes_factor_matches_quadrature(amplitude):
    like = btm.Phi(btm.Model(recording([amplitude], [1.0]), "x"))
    grid = np.linspace(-10, 10, 4001)
    # With no signal left, Λ is one by its definition.
    expected = logsumexp(like.log_posterior(grid[:, None])) + np.log(0.005)
    found = btm.sample(like, seed=1).relevance["s1"]
    assert found.log_bayes_factor == pytest.approx(expected, abs=0.15)
    assert found.share == pytest.approx(amplitude**2 / (1 + amplitude**2), abs=0.03)


def test_idle_signals_that_stand_apart_need_no_new_climb(monkeypatch):
    apart, stands_apart = [], relevance._stands_apart
    like = btm.Phi(btm.Model(recording([1.0] + [0.0] * 5, [0.3] * 6), "x"))
    monkeypatch.setattr(
        relevance, "_stands_apart", lambda *a: apart.append(stands_apart(*a)) or apart[-1]
    )
    quick = btm.sample(like, seed=1, ess=100).relevance
    monkeypatch.setattr(relevance, "_UNMOVED", 0.0)
    assert any(apart)
    for name, climbed in btm.sample(like, seed=1, ess=100).relevance.items():
        assert quick[name].log_bayes_factor == pytest.approx(climbed.log_bayes_factor, abs=0.05)


def test_a_twin_can_be_left_out_at_no_cost():
    data = recording()
    found = fit(changed(data, twin=2 * data["s1"]), max_delay=3).relevance
    assert max(found["s1"].log_bayes_factor, found["twin"].log_bayes_factor) < 3
    assert found["s2"].log_bayes_factor > 100


@cache
def unscaled(kind):
    return btm.sample(kind(btm.Model(recording([1.0, 0.0]), "x")), seed=1, ess=500)


@pytest.mark.parametrize("channel", ["x", "s1", "s2"])
@pytest.mark.parametrize("factor", [1e-21, 1e9])
@pytest.mark.parametrize("kind", [btm.Phi, btm.Lambda])
def test_scaling_a_channel_scales_the_answer_and_nothing_else(channel, factor, kind):
    data = recording([1.0, 0.0])
    model = btm.Model(changed(data, **{channel: factor * data[channel]}), "x")
    plain, scaled = unscaled(kind), btm.sample(kind(model), seed=1, ess=500)
    target = factor if channel == "x" else 1.0
    for name in ("s1", "s2"):
        gain = target / (factor if channel == name else 1.0)
        np.testing.assert_allclose(
            scaled.amplitudes[name], gain * plain.amplitudes[name], rtol=1e-5
        )
        np.testing.assert_allclose(scaled.delays[name], plain.delays[name], rtol=1e-5)
        assert scaled.relevance[name].log_bayes_factor == pytest.approx(
            plain.relevance[name].log_bayes_factor, rel=1e-6
        )
    np.testing.assert_allclose(scaled.noise().asd_q95, target * plain.noise().asd_q95, rtol=1e-6)
    assert scaled.diagnostics.evaluations == plain.diagnostics.evaluations
    assert codes(scaled) == codes(plain)


@pytest.mark.parametrize("sampler", ["emcee", "dynesty"])
@pytest.mark.usefixtures("short_nested_runs")
def test_equal_seeds_give_equal_output_and_others_do_not(sampler):
    def output(seed):
        like = btm.Phi(btm.Model(recording(), "x"))
        return json.dumps(btm.sample(like, sampler, seed, ess=200).to_dict() | {"seed": None})

    assert output(1) == output(1) != output(2)


@pytest.mark.parametrize("sampler", ["emcee", "dynesty"])
@pytest.mark.parametrize("kind", [btm.Phi, btm.Lambda])
def test_a_model_with_nothing_free_still_measures_the_noise(kind, sampler):
    for signals in ([], [btm.Signal("s1", 1.0, 0.3)]):
        result = btm.sample(kind(btm.Model(recording(), "x", signals)), sampler, seed=1)
        assert result.noise().psd.mean() == pytest.approx(1.25 if signals else 2.25, rel=0.1)


@pytest.mark.parametrize(
    "options", [{"sampler": "nuts"}, {"seed": -1}, {"seed": 0.5}, {"ess": 0}, {"move": "walk"}]
)
def test_bad_settings_are_refused(options):
    with pytest.raises(btm.InputError, match=next(iter(options))):
        btm.sample(btm.Phi(btm.Model(recording(), "x")), **options)


def test_progress_shows_only_when_it_is_wanted(capsys):
    like = btm.Phi(btm.Model(recording(), "x"))
    btm.sample(like, seed=1)
    assert capsys.readouterr().err == ""
    btm.sample(like, seed=1, progress=True)
    assert "evaluations" in capsys.readouterr().err


@pytest.mark.parametrize("seed", [4, 14])
def test_the_upper_limit_of_a_faint_signal_matches_quadrature(seed):
    """These data have a chance peak, and most of their mass near zero at other delays."""
    signals = [btm.Signal("s1", (0, 10)), btm.Signal("s2", delay=-2.2)]
    like = btm.Phi(btm.Model(recording([0, -0.5], seed=seed), "x", signals))
    result = btm.sample(like, seed=1, max_evaluations=60_000)
    edges = np.linspace(0, 0.15, 151)
    grid = np.meshgrid((edges[1:] + edges[:-1]) / 2, np.linspace(-10, 10, 401), indexing="ij")
    values = like.log_posterior(np.stack(grid, axis=-1))
    below = np.cumsum(np.exp(values - values.max()).sum(axis=1))
    expected = np.interp([0.25, 0.95], below / below[-1], edges[1:])
    assert result.diagnostics.converged
    assert np.quantile(result.amplitudes["s1"], [0.25, 0.95]) == pytest.approx(expected, abs=0.003)


def test_a_precise_evidence_is_within_its_error_of_quadrature():
    """The error here is 5e-4, so the 2e-3 that dynesty's own sum leaves out would show."""
    like = btm.Lambda(btm.Model(recording([1], [0]), "x", max_delay=0))
    grid = np.linspace(0.8, 1.2, 2001)
    expected = logsumexp(like.log_posterior(grid[:, None]), b=grid[1] - grid[0])
    found = btm.sample(like, "dynesty", seed=1, ess=8000).log_evidence
    assert abs(found.value - expected) < 2.5 * found.error < 0.0015


def test_a_move_is_refused_where_it_would_be_ignored():
    with pytest.raises(btm.InputError, match="only emcee"):
        btm.sample(btm.Phi(btm.Model(recording(), "x")), "dynesty", move="stretch")
