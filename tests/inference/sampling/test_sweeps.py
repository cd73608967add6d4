"""Sweeps over faint signals draw from the exact posterior, whatever their surrogate gets wrong."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats
from builders import changed, interrupt, pull, recording, sinusoid
from scipy.special import logsumexp

import bayes_tm as btm
from bayes_tm.engine.spectra import transformer
from bayes_tm.inference.sampling import emcee_moves, leaps, loose, sweeps, visits
from bayes_tm.inference.sampling.held_state import HeldState
from bayes_tm.inference.sampling.surrogate import Surrogate
from bayes_tm.inference.sampling.surrogate_table import SurrogateTable
from bayes_tm.inference.sampling.sweep_pilot import fit_sweeps
from bayes_tm.inference.sampling.sweep_state import Site, SweepState

LIMIT = 0.045
"""On 2,000 effective samples, a larger gap between distribution functions has odds of 1e-3."""

FAINT = np.linspace(-4, 4, 161)
FUNNEL = 0.01 * np.sinh(np.linspace(-1, 1, 301) * np.arcsinh(300))


@pytest.fixture
def steps(monkeypatch):
    """Sweep however few the loose delays are, and count the sweeps."""
    made, step = [], sweeps.Sweeps.step
    monkeypatch.setattr(loose, "MANY_LOOSE", 1)
    monkeypatch.setattr(sweeps.Sweeps, "may_leap", False)
    monkeypatch.setattr(sweeps.Sweeps, "step", lambda *a, **k: made.append(1) or step(*a, **k))
    return made


def worst_gap(like, grids, result):
    """Compare each parameter's draws with the statistic summed over a grid."""
    values = like.log_posterior(np.stack(np.meshgrid(*grids, indexing="ij"), -1))
    for axis, grid in enumerate(grids):
        widths = np.diff(np.r_[grid[0], (grid[1:] + grid[:-1]) / 2, grid[-1]])
        values += np.expand_dims(np.log(widths), [k for k in range(len(grids)) if k != axis])
    gaps = []
    for axis, (name, grid) in enumerate(zip(like.names, grids, strict=True)):
        mass = np.exp(values - logsumexp(values)).swapaxes(0, axis).reshape(len(grid), -1).sum(1)
        draws = np.sort(result.draws[..., result.names.index(name)], axis=None)
        below = np.searchsorted(draws, (grid[1:] + grid[:-1]) / 2) / len(draws)
        gaps.append(np.abs(below - np.cumsum(mass)[:-1]).max())
    return max(gaps)


def faint(**options):
    return btm.Model(recording([0.06, 0], [2.0, 0], **options), "x", max_delay=4), [FAINT] * 2


def alike_and_faint():
    return faint(correlation=0.95)


def twins():
    data = recording([1, 0.7], [0, 0], correlation=0.999)
    return btm.Model(data, "x", max_delay=3), [FUNNEL] * 2


def twins_on_a_ridge():
    data = recording([1.5, -0.5], [0, 0.1], correlation=0.99)
    return btm.Model(data, "x", max_delay=3), [FUNNEL] * 2


def like_a_strong_one():
    data = recording([1.0, 0], [0.3, 0], correlation=0.9)
    return btm.Model(data, "x", max_delay=4), [np.linspace(0.15, 0.45, 81), FAINT]


def upper_limit(prior=(0, 10), sizes=np.linspace(0, 0.2, 121)):  # noqa: B008
    signals = [btm.Signal("s1", prior), btm.Signal("s2", delay=-2.2)]
    data = recording([0, -0.5], seed=4, correlation=0.5)
    return btm.Model(data, "x", signals, max_delay=4), [sizes, FAINT]


def spiked_prior():
    return upper_limit(scipy.stats.loguniform(1e-3, 1), np.geomspace(1e-3, 0.3, 121))


def bounded_look_alikes():
    signals = [btm.Signal("s1", (0, 1), 1.0), btm.Signal("s2", (0, 1))]
    data, sizes = recording([0.06, 0], [1.0, 0], correlation=0.9), np.linspace(0, 0.2, 41)
    return btm.Model(data, "x", signals, max_delay=2), [sizes, sizes, np.linspace(-2, 2, 61)]


def shared_and_fixed():
    signals = ["s1", btm.Signal("s2", delay="s1"), btm.Signal("s3", 0.04)]
    data = recording([0.04, 0.03, 0.04], [1.0, 1.0, -2.0], correlation=0.5)
    return btm.Model(data, "x", signals, max_delay=4), [FAINT] * 2


@pytest.mark.parametrize(
    "case",
    [
        *(faint, alike_and_faint, twins, twins_on_a_ridge, like_a_strong_one),
        *(upper_limit, spiked_prior, bounded_look_alikes, shared_and_fixed),
    ],
)
def test_the_draws_match_a_grid(steps, case):
    model, grids = case()
    result = btm.sample(btm.Phi(model), seed=1)
    assert result.diagnostics.converged
    assert len(steps) > result.draws.shape[1]
    assert worst_gap(btm.Phi(model), grids, result) < LIMIT


@pytest.mark.parametrize("case", [twins_on_a_ridge, spiked_prior, bounded_look_alikes])
def test_so_do_those_of_leaps_alone(monkeypatch, case):
    def only_leaps(self, walkers, leaps, rng):
        return leaps.leap(walkers, rng) if leaps else sweep(self, walkers, leaps, rng)

    sweep = visits.Visits.sweep
    monkeypatch.setattr(loose, "MANY_LOOSE", 1)
    monkeypatch.setattr(sweeps.Sweeps, "slow", True)
    monkeypatch.setattr(visits.Visits, "sweep", only_leaps)
    model, grids = case()
    assert worst_gap(btm.Phi(model), grids, btm.sample(btm.Phi(model), seed=1)) < LIMIT


def half_alike():
    return faint(correlation=0.6)


def faint_beside_a_bounded_one():
    signals = [btm.Signal("s1", (0, 1), 1.0), "s2", "s3"]
    data = recording([0.06, 0.05, 1.0], [1.0, -2.0, 0.3], correlation=0.5)
    grids = [np.linspace(0, 0.2, 31), FAINT, np.linspace(0.15, 0.45, 31)]
    return btm.Model(data, "x", signals, max_delay=4), grids


@pytest.mark.parametrize("case", [half_alike, faint_beside_a_bounded_one])
def test_so_do_those_of_visits_with_the_amplitudes_held(steps, monkeypatch, case):
    """Only many signals are visited so, and only if they are less alike than these."""
    held, update = [], HeldState.update
    monkeypatch.setattr(sweeps, "_small", lambda _: False)
    monkeypatch.setattr(visits, "_ALONE", np.inf)
    monkeypatch.setattr(HeldState, "update", lambda *a: held.append(1) or update(*a))
    model, grids = case()
    assert worst_gap(btm.Phi(model), grids, btm.sample(btm.Phi(model), seed=1)) < LIMIT
    assert held


def test_so_do_those_of_several_tries_from_a_mixture(monkeypatch):
    monkeypatch.setattr(emcee_moves, "_ONE_TRY", 1.0)
    monkeypatch.setattr(emcee_moves, "_TRIES", 4)
    model, grids = faint()
    result = btm.sample(btm.Phi(model), seed=1)
    assert result.diagnostics.evaluations > 3 * result.draws[..., 0].size
    assert worst_gap(btm.Phi(model), grids, result) < LIMIT


@pytest.mark.parametrize("kind", [btm.Lambda, lambda model: btm.Gaussian(model, 1.0)])
def test_so_do_those_of_the_statistics_that_keep_the_amplitudes(steps, kind):
    model, grids = alike_and_faint()
    result = btm.sample(kind(model), seed=1)
    assert len(steps) > result.draws.shape[1]
    assert worst_gap(kind(model).marginal(), grids, result) < LIMIT


def test_the_amplitudes_go_with_the_delays_that_they_were_drawn_for(steps):
    """The control pairs each amplitude with another chain's delays."""
    like = btm.Phi(alike_and_faint()[0])
    draws = btm.sample(like, seed=1).draws.reshape(-1, 4)
    again = like.complete(draws[:, 2:], np.random.default_rng(0))
    mixed = np.c_[np.roll(draws[:, :2], len(draws) // 2, axis=0), draws[:, 2:]]
    ours, expected, control = (
        btm.Lambda(like.model)(each).mean() for each in (draws, again, mixed)
    )
    assert abs(ours - expected) < 0.12 < 1 < expected - control  # four errors


class Tilted(btm.Phi):
    def evaluate(self, batch, amplitudes):
        return super().evaluate(batch, amplitudes) + 0.25 * batch.delays[:, 1]


def test_the_statistic_corrects_a_surrogate_that_is_wrong(steps):
    """The control is the posterior that the surrogate follows, which these draws must miss."""
    model, grids = faint()
    result = btm.sample(Tilted(model), seed=1)
    assert len(steps) > result.draws.shape[1]
    assert worst_gap(Tilted(model), grids, result) < LIMIT
    assert worst_gap(btm.Phi(model), grids, result) > 3 * LIMIT


@pytest.fixture
def replicas(monkeypatch):
    """Give each chain three spare replicas."""
    monkeypatch.setattr(loose, "MANY_LOOSE", 1)
    monkeypatch.setattr(sweeps.Sweeps, "slow", True)
    monkeypatch.setattr(leaps, "_WORTH", 1000)
    monkeypatch.setattr(leaps, "_MOST_REPLICAS", 4)


@pytest.mark.parametrize("kind", [Tilted, btm.Lambda])
def test_spare_replicas_follow_the_surrogate_and_the_chains_the_statistic(replicas, kind):
    model, grids = faint()
    assert worst_gap(kind(model).marginal(), grids, btm.sample(kind(model), seed=1)) < LIMIT


def test_an_exchange_neither_loses_nor_doubles_a_replica(replicas):
    like, rng = btm.Phi(faint()[0]), np.random.default_rng(0)
    found = fit_sweeps(like, 32, rng)
    found = found.leaping(found.explored(rng), rng)
    before = np.vstack([found.points, found.spares(found.points)]).reshape(4, 32, 2)
    offered = found.step(found.points, rng, swept=False)[0]
    points = np.where(rng.random((32, 1)) < 0.7, offered, found.points)
    after = np.vstack([points, found.spares(points)]).reshape(4, 32, 2)
    assert (points != found.points).any()
    np.testing.assert_array_equal(np.sort(after, axis=0), np.sort(before, axis=0))


def crowd(count=10, **options):
    return recording([1.0] + [0.0] * (count - 1), [0.3] * count, **options)


def test_updates_of_rank_one_agree_with_solving_afresh():
    signals = [btm.Signal("s2", (0, 1)), btm.Signal("s3", 0.01), ...]
    like = btm.Phi(btm.Model(crowd(correlation=0.8), "x", signals))
    surrogate, rng = Surrogate(like, loose.loose_parameters(like)), np.random.default_rng(0)
    walkers = SweepState(surrogate, np.tile(surrogate.peak, (5, 1)))
    for column, signal in enumerate(surrogate.signals):
        name = like.parameters.signals[signal]
        site = Site(column, like.names.index(f"delay[{name}]"), 0 if name == "s2" else None)
        delays = np.c_[walkers.points[:, site.delay], rng.uniform(-10, 10, (5, 3))]
        walkers.update(site, delays, np.tile([-50.0, 0, 0, 0], (5, 1)), rng)
    fresh = SweepState(surrogate, walkers.points)
    assert (walkers.points != surrogate.peak)[:, surrogate.loose].all()
    for name in ("matrix", "mean", "covariance"):
        np.testing.assert_allclose(getattr(walkers, name), getattr(fresh, name), 0, 1e-4)


def test_a_visit_with_the_amplitudes_held_follows_the_matrix():
    """Forced to one trial, it draws the amplitude from the conditional that the matrix gives."""
    like, rng = btm.Phi(btm.Model(crowd(4, correlation=0.6), "x")), np.random.default_rng(0)
    surrogate = Surrogate(like, loose.loose_parameters(like))
    walkers = SweepState(surrogate, np.tile(surrogate.peak, (4000, 1)))
    held, site = HeldState(walkers, rng), Site(0, like.names.index("delay[s2]"), None)
    before = -(held._terms[0, :, :-1] / np.c_[walkers.ramps[..., 0], np.ones((4000, 2))]).real
    delays = np.c_[walkers.points[:, site.delay], np.full(4000, 0.3)]
    held.update(site, delays, np.tile([-50.0, 0], (4000, 1)), rng)
    walkers.renew([0])
    row, drawn = walkers.matrix[0, 0], -(held._terms[0, :, 0] / walkers.ramps[:, 0, 0]).real
    pulls = (drawn - (row[-1] - before[:, 1:] @ row[1:-1]) / row[0]) * np.sqrt(row[0])
    assert scipy.stats.kstest(pulls, "norm").pvalue > 0.01
    np.testing.assert_allclose(
        np.cov(before.T), SweepState(surrogate, surrogate.peak[None]).covariance[0], 0, 0.15
    )


def test_only_signals_that_stand_alone_are_visited_with_the_amplitudes_held():
    data = crowd(20)
    data = changed(data, s3=data["s2"] + 1.5 * data["s3"])
    like = btm.Phi(btm.Model(data, "x", max_delay=2))
    found = fit_sweeps(like, 32, np.random.default_rng(0))
    together = {
        like.names[site.delay] for site in set(found.visits._sites) - set(found.visits._alone)
    }
    assert together == {"delay[s2]", "delay[s3]"}


def test_a_surrogate_that_is_centred_anew_underrates_the_draws_less():
    like, rng = btm.Phi(btm.Model(crowd(12), "x")), np.random.default_rng(0)
    found = fit_sweeps(like, 32, rng)
    found.surrogate = Surrogate(like, loose.loose_parameters(like))
    points = np.concatenate(btm.sample(like, seed=1, ess=500).draws)[:, like.kept]
    errors = [
        like.log_posterior(points) - one._log_density(SweepState(one.surrogate, points))
        for one in (found, found.recentred(points, rng))
    ]
    old, new = (np.quantile(error, 0.99) - np.median(error) for error in errors)
    assert new < 0.8 * old


def test_under_a_known_noise_the_surrogate_is_the_statistic():
    like = btm.FStatistic(btm.Model(recording([0.0] * 6, [0.0] * 6, correlation=0.8), "x"), 1.0)
    points = like.prior_transform(np.random.default_rng(0).random((50, 6)))
    values = SweepState(Surrogate(like, loose.loose_parameters(like)), points).value
    assert np.ptp(values - like.log_posterior(points)) < 1e-3 < 1 < np.ptp(values)


def test_its_table_is_so_too_where_the_signals_slip(monkeypatch):
    """The control is the surrogate by phase ramps, which leaves the slip out."""
    monkeypatch.setattr(transformer, "_TOLERATED_SLIP", 0.0)
    data = recording([30.0, -30.0, 0.0], [0.0, 1.0, 0.0], 512, correlation=0.9)
    like = btm.FStatistic(btm.Model(data, "x"), 1.0)
    surrogate = Surrogate(like, loose.loose_parameters(like, True))
    points = like.prior_transform(np.random.default_rng(0).random((50, 3)))
    table, exact = SurrogateTable(surrogate), like.log_posterior(points)
    np.testing.assert_allclose(SweepState(table, points).value, table.log_density(points), 1e-9)
    ours, control = (np.ptp(SweepState(s, points).value - exact) for s in (table, surrogate))
    assert ours < 0.05 < 5 < control


def test_the_mean_weights_of_the_draws_serve_better_than_those_of_the_peak(monkeypatch):
    like = btm.Phi(btm.Model(crowd(20), "x"))
    centred = fit_sweeps(like, 32, np.random.default_rng(0)).misfit
    monkeypatch.setattr(Surrogate, "among", lambda self, *_: self)
    assert centred < 0.7 * fit_sweeps(like, 32, np.random.default_rng(0)).misfit


@pytest.mark.parametrize("coupling", ["gain", "lowpass", "smooth"])
def test_many_idle_signals_cost_few_evaluations_beside_any_coupling(coupling):
    data = crowd(12)
    lowpass = scipy.signal.lfilter([0.3], [1, -0.7], data["s1"])
    data = changed(data, x=data["x"] + (coupling != "gain") * (9 * lowpass - data["s1"]))
    like = btm.Phi(btm.Model(data, "x", [btm.Signal("s1", coupling=coupling), ...], (0, 0.1)))
    assert fit_sweeps(like, 32, np.random.default_rng(0)).efficiency > 0.6


def test_a_crowd_of_look_alikes_converges_on_the_truth():
    result = btm.sample(btm.Phi(btm.Model(crowd(correlation=0.9), "x")), seed=1, ess=500)
    assert result.diagnostics.converged
    assert result.draws[..., 0].size < 15_000
    assert abs(pull(result.amplitudes["s1"], 1.0)) < 4
    assert [k for k, found in result.relevance.items() if found.log_bayes_factor > 0] == ["s1"]


def test_every_one_of_many_copies_shares_its_term_with_its_original():
    """The search finds only a few of these trades, and a copy far from the peak shows none."""
    data = recording([0.5] * 8, np.linspace(-2, 2, 8))
    copies = {f"copy of {name}": -2 * data[name] for name in data.names[1:]}
    like = btm.Phi(btm.Model(changed(data, **copies), "x", max_delay=4))
    found = fit_sweeps(like, 32, np.random.default_rng(0))
    assert len(found.surrogate.core) == 0
    astray = np.abs(found.points - np.tile(np.linspace(-2, 2, 8), 2)) > 0.5
    assert not (astray[:, :8] & astray[:, 8:]).any()
    assert astray.any(axis=0).all()


def test_a_few_signals_are_swept_only_if_they_are_alike_or_have_upper_limits():
    def swept(data, signals=None):
        return loose.worth_sweeping(btm.Phi(btm.Model(data, "x", signals))) is not None

    assert not swept(crowd(5))
    assert swept(crowd(5, correlation=0.9))
    assert swept(crowd(2), ["s1", btm.Signal("s2", (0, 10))])
    assert not swept(crowd(2), [btm.Signal("s1", (0, 10)), "s2"])


def test_a_fit_that_no_surrogate_serves_keeps_the_mixture():
    rng, idle = np.random.default_rng(0), crowd()
    tone = changed(sinusoid(20.0, 0.0), **{name: idle[name] for name in idle.names[2:]})
    shaped = [btm.Signal("s2", coupling="lowpass"), ...]
    for model in (
        btm.Model(tone, "x", max_delay=17.0),
        btm.Model(idle, "x", shaped),
        btm.Model(recording([1.0] * 10, [0.3] * 10), "x"),
    ):
        assert fit_sweeps(btm.Phi(model), 32, rng) is None

    class Narrowed(btm.Phi):
        def evaluate(self, batch, amplitudes):
            return super().evaluate(batch, amplitudes) - (batch.delays**2).sum(axis=1) ** 2

    assert fit_sweeps(Narrowed(btm.Model(idle, "x")), 32, rng) is None


@pytest.mark.parametrize("spares", [False, True])
def test_a_resumed_run_is_the_same_to_the_last_digit(tmp_path, request, spares):
    if spares:
        request.getfixturevalue("replicas")
    like = btm.Phi(btm.Model(crowd(3 if spares else 10), "x"))
    interrupt(like, seed=1, ess=600, checkpoint=tmp_path / "run")
    resumed = btm.sample(like, seed=1, ess=600, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(resumed.draws, btm.sample(like, seed=1, ess=600).draws)


def test_the_units_of_a_channel_do_not_matter():
    data = crowd()
    scaled = changed(data, x=1e-15 * data["x"], s1=1e9 * data["s1"], s2=1e-21 * data["s2"])
    plain, other = (btm.sample(btm.Phi(btm.Model(d, "x")), seed=1, ess=300) for d in (data, scaled))
    np.testing.assert_allclose(other.delays["s2"][:8], plain.delays["s2"][:8], rtol=0, atol=1e-3)
    assert other.amplitudes["s2"].std() == pytest.approx(1e6 * plain.amplitudes["s2"].std(), 0.1)
