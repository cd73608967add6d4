"""What the manual and the notebooks of 0.1.0 import, call and override. Never edit an entry here.

The pages themselves change with the product, so running them does not guard a user's old script.
`test_interface.py` has the arguments, the flags and the JSON keys.
"""

import pickle
from dataclasses import dataclass
from functools import reduce
from importlib import import_module

import numpy as np
import pytest

import bayes_tm as btm
from bayes_tm.dsp.filtering import filtered
from bayes_tm.instruments.generic import simulate
from bayes_tm.model.coupling import Shape
from bayes_tm.model.couplings import Gain
from bayes_tm.model.priors import Uniform

NAMES = {
    "bayes_tm": """FStatistic Gaussian InputError Lambda Model Phi Recording Result Signal
        as_recording decimate join load maximize read sample""",
    "bayes_tm.benchmark": "compare",
    "bayes_tm.benchmark.comparison": "compare",
    "bayes_tm.benchmark.dimension": "STATISTICS Design dimension_study",
    "bayes_tm.benchmark.explorers": "SAMPLERS Chains",
    "bayes_tm.benchmark.paper": "paper_psd",
    "bayes_tm.benchmark.runner": "Outcome StudyOptions run_study",
    "bayes_tm.data": "as_recording decimate join read",
    "bayes_tm.data.write": "write_csv",
    "bayes_tm.dsp.welch": "welch",
    "bayes_tm.errors": "NotConvergedWarning",
    "bayes_tm.inference.operator": "Operator Operator.measure Operator.__call__",
    "bayes_tm.instruments.generic": "simulate",
    "bayes_tm.instruments.lisa": """Constellation Constellation.michelson Coupling Monochromatic
        Noise Sampled combine read_lisainstrument read_tilt_coefficients read_tilt_noise simulate
        simulate_link smooth_ranging stiffness_couplings tilt_couplings undo_attenuation
        Link.acceleration Link.displacement Link.local_accelerations Link.spacecraft_acceleration
        Wave.acceleration Wave.frequency_shift Wave.long_wavelength_acceleration""",
    "bayes_tm.instruments.lpf": """AT_REST Offsets Pathfinder.physical Tone against_requirements
        physical_parameters simulate truth""",
    "bayes_tm.likelihoods": "Likelihood PaperF",
    "bayes_tm.report.comparison": "comparison_table",
    "bayes_tm.report.dimension": "dimension_table gain_table plot_dimension plot_gain",
    "bayes_tm.report.lisa": "link_noise plot_requirement",
    "bayes_tm.report.lpf": "physical_table",
    "bayes_tm.report.measurement": "plot_measurement",
    "bayes_tm.report.requirements": "requirement_table",
}


def lacking(owner, names):
    """Return those of the dotted ``names`` that ``owner`` does not have."""
    absent = []
    for name in names.split():
        try:
            reduce(getattr, name.split("."), owner)
        except AttributeError:
            absent.append(name)
    return absent


class Tempered(btm.Lambda):
    def evaluate(self, batch, amplitudes):
        return 0.9 * super().evaluate(batch, amplitudes)


def differential(like, seed, ess, max_evaluations):
    import emcee

    from bayes_tm.benchmark.explorers import Chains

    fit, rng = btm.maximize(like), np.random.default_rng(seed)
    start = rng.multivariate_normal(fit.parameters, fit.covariance, 32)
    sampler = emcee.EnsembleSampler(
        *start.shape, like.log_posterior, moves=emcee.moves.DEMove(), vectorize=True
    )
    state = emcee.State(start, random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(state, 1000)
    return Chains(sampler.get_chain(discard=100).swapaxes(0, 1), fit.evaluations + 32 * 1001)


def importance(like, seed, ess, max_evaluations):
    from bayes_tm.benchmark.explorers import Chains

    rng, fit = np.random.default_rng(seed), btm.maximize(like)
    steps = rng.standard_normal((2 * ess, len(like.names)))
    points = fit.parameters + 1.2 * steps @ np.linalg.cholesky(fit.covariance).T
    logs = like.log_posterior(points) + 0.5 * (steps**2).sum(axis=1)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    draws = rng.choice(points, (4, ess), p=weights)
    return Chains(draws, fit.evaluations + len(points), worth=1 / (weights**2).sum())


@pytest.fixture(scope="module")
def model():
    from bayes_tm.instruments.generic import simulate

    made = simulate(np.random.default_rng(1), amplitudes=[0.5], delays=[0.7], samples=4096)
    return btm.Model(made.recording, "x", max_delay=2.0)


@pytest.mark.parametrize("module", NAMES)
def test_every_import_path_and_name(module):
    assert lacking(import_module(module), NAMES[module]) == []


def test_an_absent_name_is_noticed():
    assert lacking(btm, "Model Modle Model.absent") == ["Modle", "Model.absent"]


def test_an_overridden_evaluate_is_what_is_called(model):
    plain, points = btm.Lambda(model), np.array([[0.5, 0.7], [0.4, 0.2]])
    for like in (Tempered(model), pickle.loads(pickle.dumps(Tempered(model)))):
        np.testing.assert_allclose(like(points), 0.9 * plain(points), rtol=1e-12, atol=0)
        posterior = like(points) + like.log_prior(points)
        np.testing.assert_allclose(like.log_posterior(points), posterior, rtol=1e-12, atol=0)


def test_evaluate_is_given_a_row_of_every_signals_amplitude_for_each_point(model):
    class Shifted(btm.Lambda):
        def evaluate(self, batch, amplitudes):
            assert amplitudes.shape[1:] == (1,)
            return super().evaluate(batch, amplitudes + 0.1)

    expected = btm.Lambda(model)([[0.6, 0.7], [0.5, 0.2]])
    np.testing.assert_allclose(Shifted(model)([[0.5, 0.7], [0.4, 0.2]]), expected, rtol=1e-12)


@pytest.mark.parametrize("sampler", ["emcee", "dynesty"])
@pytest.mark.usefixtures("short_nested_runs")
def test_an_overridden_evaluate_is_what_is_sampled(model, sampler):
    # On 2,000 effective samples each, the ratio of two widths is good to 3 %: false alarm 1e-4.
    class Hot(btm.Lambda):
        def evaluate(self, batch, amplitudes):
            return 0.64 * super().evaluate(batch, amplitudes)

    hot, plain = btm.sample(Hot(model), sampler, seed=1), btm.sample(btm.Lambda(model), seed=1)
    assert hot.draws.std(axis=(0, 1)) / plain.draws.std(axis=(0, 1)) == pytest.approx(
        1.25, rel=0.12
    )


def test_a_study_with_a_statistic_and_samplers_of_ones_own():
    from bayes_tm.benchmark.dimension import STATISTICS, Design, dimension_study
    from bayes_tm.benchmark.explorers import SAMPLERS
    from bayes_tm.benchmark.runner import StudyOptions
    from bayes_tm.report.dimension import dimension_table, plot_gain

    design = Design(
        signals=[1],
        statistics={"lambda": STATISTICS["lambda"], "tempered": lambda model, psd: Tempered(model)},
        samplers={"fit": SAMPLERS["fit"], "differential": differential, "importance": importance},
        repeats=1,
        samples=4000,
    )
    runs = dimension_study(design, StudyOptions(workers=1))
    assert list(runs["status"]) == ["converged"] * 6
    assert "differential" in dimension_table(runs)
    assert plot_gain(runs, "tempered", over="lambda").axes


def test_a_study_of_ones_own(tmp_path):
    from bayes_tm.benchmark.runner import StudyOptions, run_study

    def scatter(seed):
        return {"sd": np.random.default_rng(seed).normal(size=1000).std()}

    options = StudyOptions(workers=1, scheduler=None, store=tmp_path, progress=False)
    first, again = (run_study(scatter, range(3), options) for _ in range(2))
    assert lacking(first[0], "task result ok error traceback resumed") == []
    assert [(each.resumed, each.result) for each in again] == [(True, o.result) for o in first]


def test_what_an_outside_sampler_uses(model):
    like, phi, rng = btm.Lambda(model), btm.Phi(model), np.random.default_rng(1)
    amplitude, delay = like.prior.priors
    assert (amplitude.mean, amplitude.sd > 0, delay.low, delay.high) == (0, True, -2, 2)
    assert isinstance(float(like([0.5, 0.7])), float)
    assert (like.names, phi.names) == (["amplitude[s1]", "delay[s1]"], ["delay[s1]"])
    assert phi.prior_transform(np.array([0.75])) == pytest.approx([1.0])
    assert phi.complete(np.full((3, 1), 0.7), rng) == pytest.approx(
        np.tile([0.5, 0.7], (3, 1)), 0.2
    )


def test_the_members_of_what_the_instruments_return():
    from bayes_tm.inference.operator import Operator
    from bayes_tm.instruments import lisa

    run = lisa.simulate(np.random.default_rng(1), 20_000)
    x = lisa.combine(run.constellation, lisa.stiffness_couplings(), "Y", generation=2)
    assert lacking(run, "truth constellation.recording") == []
    assert lacking(x, "recording target notches weights unseen plain spans subtract expected") == []
    fitted = btm.Model(x.recording, x.target, band=(3e-4, 0.1), max_delay=0, notches=x.notches)
    found = Operator(btm.sample(btm.Phi(fitted), seed=1)).measure(x.recording)
    assert lacking(found, "residual noise calibration_asd warnings") == []


def test_a_shape_written_for_0_2_0_is_still_fitted():
    @dataclass(frozen=True)
    class Lag(Shape):
        kind, keys = "old-lag", ("frequency",)

        def priors(self, band):
            return [Uniform(*np.log(band))]

        def shape(self, logs, frequencies):
            return 1 / (1 + 1j * frequencies * np.exp(-logs))

        def slopes(self, logs, frequencies):
            return 1 - self.shape(logs, frequencies)[None]

        def singularities(self, logs):
            return 1j * np.exp(logs)

        def reach(self, logs):
            return np.ones(1)

        def start(self, frequencies, gains, clarity, band):
            return np.log([frequencies[np.abs(gains / gains[0] - 0.7).argmin()]])

        def response(self, values, frequencies):
            gain = Gain().response(values, frequencies)
            return gain * self.shape(self.logs(values), frequencies)

        def term(self, values, series, fs, passband):
            shaped = filtered(series, lambda f: self.shape(self.logs(values), f), fs, passband)
            return Gain().term(values, shaped, fs, passband)

    made = simulate(
        np.random.default_rng(0), [20], [0.4], 4096, filters=[lambda f: 1 / (1 + 20j * f)]
    )
    result = btm.fit(made.recording, "x", [btm.Signal("s1", coupling=Lag())], seed=1)
    assert result.parameters["s1"]["frequency"].mean() == pytest.approx(0.05, rel=0.03)
