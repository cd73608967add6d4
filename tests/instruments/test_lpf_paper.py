"""The paper's claims, on the simulator. Pulls are held to 4: 6e-5 of false alarms each."""

import runpy
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import bayes_tm as btm
from bayes_tm.dsp.welch import welch
from bayes_tm.inference.operator import Operator
from bayes_tm.instruments import lpf
from bayes_tm.noise.bands import NoiseSpectrum

PAPER = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "paper.py"))
model_of, six, TRUE = PAPER["model_of"], PAPER["six"], PAPER["TRUE_SIX"]


@pytest.fixture(scope="module")
def day():
    return lpf.simulate(seed=11)


@pytest.fixture(scope="module")
def result(day):
    return btm.sample(btm.Phi(model_of(day, [*lpf.SIGNALS, lpf.LEAK])), seed=1)


def test_the_transient_is_absent_from_the_calibrated_acceleration(day, result):
    settled = lpf.simulate(offsets=lpf.AT_REST, seed=11)
    assert np.abs(day["x12"]).max() > 30 * np.abs(settled["x12"]).max()
    raw, residual, reference = (
        np.convolve(series, signal.firwin(201, 0.02, fs=1), "same")[200:3600]
        for series in (
            result.series()["target"],
            result.residual()[lpf.TARGET],
            Operator(result)(settled)[lpf.TARGET],
        )
    )
    assert raw.std() > 1000 * reference.std()
    # What is left is the stiffness's error times the transient; this allows a pull of 4.
    allowed = 4 * result.amplitudes["x12"].std() * day["x12"][200:3600].std()
    assert (residual - reference).std() < min(allowed, 2 * reference.std())


@pytest.mark.parametrize("factor", [0, 1, -3])
def test_estimates_do_not_depend_on_initial_conditions(result, factor):
    data = lpf.simulate(offsets=lpf.Offsets().scaled(factor), seed=11)
    values, errors = six(btm.maximize(btm.Phi(model_of(data))))
    assert np.abs((values - TRUE) / errors).max() < 4
    assert abs(values[2] - result.amplitudes["f_sus"].mean()) < errors[2]


def test_the_budget_reaches_the_floor_of_an_independent_run(result):
    """Fifteen F tests at 1e-4 each. The target, with its lines, is the negative control."""
    quiet = lpf.simulate(inject="none", offsets=lpf.AT_REST, seed=12)
    budget = result.budget()
    f = budget.frequency
    floor = np.interp(f, *welch(Operator(result)(quiet)[lpf.TARGET], 1.0))

    def chance(asd, chosen):
        dof = PAPER["welch_dof"](f, chosen)
        below = stats.f.cdf(np.mean(asd[chosen] ** 2) / floor[chosen].mean(), dof, dof)
        return 2 * min(below, 1 - below)

    for low, high in pairwise(2e-4 * 2.0 ** np.arange(10)):
        assert chance(budget.residual, (f >= low) & (f < high)) > 1e-4
    for line in (1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2):
        near = np.abs(f - line) <= 4 * (f[1] - f[0])
        assert chance(budget.target, near) < 1e-4 < chance(budget.residual, near)
    main = (f >= 1e-3) & (f <= 5e-2)
    ratio = np.sqrt(np.mean(budget.residual[main] ** 2) / floor[main].mean())
    assert ratio == pytest.approx(1, rel=0.05)


def test_the_stated_scatter_of_a_welch_spectrum_is_the_true_one():
    """400 runs measure a variance to 8 %, so 30 % is a false alarm in 5,000."""
    rng = np.random.default_rng(3)
    f = welch(np.zeros(4000), 1.0)[0]
    chosen = (f > 0.002) & (f < 0.02)
    means = [welch(rng.standard_normal(4000), 1.0)[1][chosen].mean() / 2 for _ in range(400)]
    assert np.var(means) == pytest.approx(2 / PAPER["welch_dof"](f, chosen), rel=0.3)


def test_the_force_works_as_the_target_and_the_displacement_does_not(day):
    def recast(target):
        others = [name for name in (*lpf.SIGNALS, lpf.TARGET) if name != target]
        leak = btm.Signal(lpf.LEAK, delay=lpf.TARGET)
        return btm.maximize(btm.Phi(model_of(day, [*others, leak], target)))

    force = recast("f_sus")
    for name, true in [(lpf.TARGET, 1), ("x1", -0.749e-6), ("x12", -2.13e-6)]:
        assert abs(force.amplitudes[name] - true / 0.5356) < 4 * force.amplitude_errors[name]
    assert abs(force.delays[lpf.TARGET] + 0.4965) < 4 * force.delay_errors[lpf.TARGET] < 1e-3
    assert abs(recast("x12").amplitudes[lpf.TARGET] * 2.13e-6 - 1) > 0.9


def test_leaving_out_the_leak_ruins_the_stiffness(day):
    values, errors = six(btm.maximize(btm.Phi(model_of(day, lpf.SIGNALS))))
    assert abs(values[0] - TRUE[0]) > 100 * errors[0]


def test_the_closed_loop_bias_is_the_predicted_one():
    """Each mean of 12 pulls is tested at 4 sigma; weak injections must fail a prediction of 0.

    The prediction is of first order, and overshoots for injections weaker than these.
    """
    shift = PAPER["fit_strength"]((0, 1))["shift"][1]
    for strength in (1, 3e-3):
        runs = [PAPER["fit_strength"]((seed, strength)) for seed in range(12)]
        pull = np.mean([((run["values"] - TRUE) / run["errors"])[1] for run in runs])
        predicted = shift / strength**2 / np.mean([run["errors"][1] for run in runs])
        assert abs(pull - predicted) < 4 / np.sqrt(12)
        assert (abs(pull) > 4 / np.sqrt(12)) == (strength < 1)


def test_physical_parameters_cover_the_truth(result):
    true = lpf.Pathfinder().physical()
    assert true["omega1_squared"] == pytest.approx(-1.38e-6, rel=2e-3, abs=0)
    for name, draws in lpf.physical_parameters(result.amplitudes).items():
        assert abs(draws.mean() - true[name]) < 4 * draws.std() < 5e-3 * abs(true[name])


@pytest.mark.parametrize(
    ("asd", "verdicts"),
    [(2e-15, ["met", "met"]), (3e-15, ["met", "undecided"]), (5e-14, ["not met", "not met"])],
)
def test_a_verdict_needs_the_whole_interval(asd, verdicts):
    low, levels = np.array([4e-4, 9e-4, 2e-3]), np.array([1.0, asd, 1.0])
    spread = np.exp(1.644854 * 0.05)
    noise = NoiseSpectrum(1.2 * low, low, 2 * low, levels, levels / spread, levels * spread)
    found = lpf.against_requirements(noise)
    assert list(found.verdicts.values()) == verdicts
    assert found.uncertainty == pytest.approx(0.05, rel=1e-5)
    with pytest.raises(btm.InputError, match="Lower the band"):
        lpf.against_requirements(NoiseSpectrum(*[10 * low] * 6))


def test_all_33_signals_are_recovered():
    """48 pulls at 4 alarm falsely at 0.3 %. That no coupling exists is the negative control."""
    found = PAPER["fit_full"](21)
    coupled = found["true amplitude"] != 0
    for kind, chosen in [("amplitude", slice(None)), ("delay", coupled)]:
        pulls = (found[kind] - found[f"true {kind}"]) / found[f"{kind} error"]
        assert np.abs(pulls[chosen]).max() < 4
    assert np.sum(np.abs(found["amplitude"] / found["amplitude error"])[coupled] > 4) >= 8
    assert found["floor"] == pytest.approx(1, rel=0.05)
