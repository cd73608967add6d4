"""What the samplers take on trust from emcee, dynesty and ArviZ, and a release could change."""

from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
from builders import recording
from scipy.signal import lfilter

import bayes_tm as btm
from bayes_tm.inference.sampling import dynesty_driver, emcee_driver
from bayes_tm.inference.sampling.chain_statistics import ess_and_r_hat
from bayes_tm.inference.sampling.fit_proposal import fit_proposal
from bayes_tm.inference.sampling.run import Settings, diagnose


@pytest.fixture
def stepper():
    like = btm.Lambda(btm.Model(recording([0.06, 0], [2.0, 0]), "x", max_delay=4))
    settings = Settings("emcee", "fit", 2000, 500_000, 1)
    return emcee_driver._Stepper(like, fit_proposal(like.marginal(), settings.rng(0), 32), settings)


def test_emcee_gives_each_walker_the_value_of_its_own_point(stepper):
    """`Moves.log_posterior` answers from a cache, without a look at the points."""
    block = None
    for number in range(10):
        block = stepper.block(number, block)
        expected = stepper.like.log_posterior(block["points"][:, -1])
        np.testing.assert_allclose(block["last"], expected, rtol=0, atol=1e-6)


def test_emcee_leaves_alone_the_block_that_it_starts_from(stepper):
    """Its state is a view of draws that are kept, and its moves work in place."""
    first = stepper.block(0, None)
    before = deepcopy(first)
    stepper.block(1, first)
    np.testing.assert_equal(first, before)


def test_dynesty_counts_the_volume_of_live_points_outside_the_prior():
    """A proposal spills over the prior's bounds, so some of the first points are at -inf."""
    inside, slope, count = 0.6, 2.0, 16
    cube = SimpleNamespace(
        like=SimpleNamespace(names=["a", "b"]),
        size=2,
        points=lambda levels: (levels, None),
        log_weights=lambda levels: np.where(levels[:, 1] < inside, -slope * levels[:, 0], -np.inf),
    )
    runs = [
        dynesty_driver._one_run(cube, 100_000, np.random.default_rng(seed)) for seed in range(count)
    ]
    values, errors = np.array([run["evidence"] for run in runs]).T
    assert values.mean() == pytest.approx(np.log(inside * -np.expm1(-slope) / slope), abs=0.04)
    assert errors.min() > 0.6 * values.std(ddof=1)
    mean = np.mean([run["weights"] @ run["points"] for run in runs], axis=0)
    assert mean == pytest.approx([1 / slope - 1 / np.expm1(slope), inside / 2], abs=0.01)
    assert not any(run["weights"][run["points"][:, 1] >= inside].any() for run in runs)


@pytest.mark.parametrize("scale", [1.0, 1e-20])
def test_effective_samples_are_counted_along_the_steps_at_any_scale(scale):
    memory, draws = 0.8, np.random.default_rng(0).standard_normal((8, 4000, 2))
    draws[..., 1] = lfilter([1], [1, -memory], draws[..., 1])
    expected = 8 * 4000 * (1 - memory) / (1 + memory)
    assert diagnose(scale * draws, 0, 1).ess == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda draws: draws + np.linspace(0, 1, 500),
        lambda draws: draws * np.c_[[1, 1, 1, 2]],
        lambda draws: np.tan(np.pi * (draws.argsort().argsort() / 500 - 0.499)) + np.eye(4, 1),
    ],
    ids=["all drift alike", "one is wider", "one is shifted under heavy tails"],
)
def test_the_chains_are_split_folded_and_ranked_for_r_hat(spoil):
    draws = np.random.default_rng(0).standard_normal((4, 500, 2))
    assert diagnose(draws, 0, 1).converged
    draws[..., 1] = spoil(draws[..., 1])
    assert 1.01 < diagnose(draws, 0, 1).r_hat < 1.2


@pytest.mark.parametrize("steps", [4, 7, 10, 13, 40, 301])
def test_ess_and_r_hat_equal_those_of_arviz(steps):
    """The parameters range from alternating to nearly stuck, and some repeat their values."""
    from arviz_stats.base import array_stats

    noise = np.random.default_rng(steps).standard_normal((40, 4, steps))
    memories = np.linspace(-0.9, 0.99, len(noise))
    chains = np.array([lfilter([1], [1, -m], row) for m, row in zip(memories, noise, strict=True)])
    chains[::3] = chains[::3].round(1)
    axes = {"chain_axis": 1, "draw_axis": 2}
    expected = array_stats.ess(chains, method="bulk", **axes), array_stats.rhat(chains, **axes)
    np.testing.assert_allclose(ess_and_r_hat(np.moveaxis(chains, 0, -1)), expected, rtol=1e-9)
