from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayes_tm as btm
from bayes_tm.benchmark.dimension import QUOTED, SPENT, Design, dimension_study
from bayes_tm.benchmark.dimension_summary import gain, summarise
from bayes_tm.benchmark.explorers import SAMPLERS, Chains
from bayes_tm.benchmark.runner import StudyOptions
from bayes_tm.report.dimension import dimension_table, gain_table, plot_dimension, plot_gain


def study(store=None, **settings):
    small = {"signals": [2], "statistics": ["phi"], "repeats": 1, "samples": 4000, "ess": 400}
    return dimension_study(Design(**small | settings), StudyOptions(workers=1, store=store))


def normal_draws(like, seed, ess, max_evaluations):
    fit = btm.maximize(like)
    draws = np.random.default_rng(seed).multivariate_normal(
        fit.parameters, fit.covariance, (4, 500)
    )
    return Chains(draws, 1234)


def test_every_statistic_finds_the_truth_and_the_rates_add_up():
    names = ["gaussian", "lambda", "f", "phi"]
    runs = study(signals=[1, 3], statistics=names, samplers=["optimiser", "fit"])
    assert list(runs["status"]) == ["converged"] * 16
    assert list(runs.query("signals == 3 and sampler == 'fit'")["parameters"]) == [6, 6, 3, 3]
    assert runs["worst_error"].max() < 4  # false alarms: 8 true values, 1 in 2,000
    assert runs.query("signals == 3")["error"].min() > 0.2
    assert (runs["setup_seconds"] < runs["seconds"]).all()
    assert runs.query("sampler == 'optimiser'")["ess"].isna().all()
    drawn = runs.query("sampler == 'fit'")
    for rate, cost in (("ess_per_evaluation", "evaluations"), ("ess_per_second", "seconds")):
        np.testing.assert_allclose(drawn[rate] * drawn[cost], drawn["ess"], rtol=1e-12)


def test_dynesty_and_our_move_agree():
    runs = study(samplers=["fit", "dynesty"])
    assert list(runs["status"]) == ["converged"] * 2
    assert runs["evaluations"].nunique() == 2
    assert abs(runs["error"].diff().iloc[1]) < 0.2  # four Monte Carlo errors


@pytest.mark.parametrize("budget", [1000, 10_000])
def test_a_short_stretch_chain_is_marked_and_not_quoted(budget):
    runs = study(
        signals=[2, 3], samplers=["stretch"], ess=10, max_evaluations=budget, stretch_up_to=2
    )
    assert list(runs["status"]) == ["not converged", "not run"]
    assert runs[QUOTED].isna().all(axis=None)
    assert "0 of 1 converged" in dimension_table(runs)


def test_samplers_of_ones_own_are_judged_by_the_study():
    def changed(change):
        return lambda *given: change(normal_draws(*given))

    def off_peak(like, *_):
        fit = btm.maximize(like)
        return replace(fit, parameters=fit.parameters + fit.errors)

    samplers = {
        "honest": normal_draws,
        "biased": changed(lambda c: Chains(c.draws + 20 * c.draws.std(axis=(0, 1)), 1)),
        "frozen": changed(lambda c: Chains(np.repeat(c.draws[:, :1], 500, axis=1), 1)),
        "resampled": changed(lambda c: replace(c, worth=100)),
        "off peak": off_peak,
        "flat": changed(lambda c: Chains(c.draws[0], 1)),
        "bare": changed(lambda c: c.draws),
    }
    runs = study(samplers=samplers).set_index("sampler")
    assert list(runs["status"]) == ["converged"] * 2 + ["not converged"] * 3 + ["failed"] * 2
    assert runs.loc["honest", "evaluations"] == 1234
    assert runs.loc["honest", "worst_error"] < 4 < 15 < runs.loc["biased", "worst_error"]
    assert "(chains, steps, 2)" in runs.loc["flat", "note"]
    assert "Chains(draws, evaluations)" in runs.loc["bare", "note"]


def test_a_statistic_of_ones_own_shows_its_false_error_bars():
    statistics = {
        "right": btm.Gaussian,
        "bold": lambda model, psd: btm.Gaussian(model, lambda f: psd(f) / 25),
    }
    right, bold = study(statistics=statistics, samplers=["optimiser"])["error"]
    assert bold / right == pytest.approx(5, rel=0.02)


def test_a_study_resumes_and_grows(tmp_path):
    first = study(tmp_path, samplers=["fit"])
    grown = study(tmp_path, samplers=["fit"], repeats=2)
    pd.testing.assert_frame_equal(grown[:1], first)
    assert grown["error"].nunique() == 2


@pytest.fixture
def made_up():
    rows = []
    for signals in (1, 3):
        for seed, ess in enumerate((200.0, 300.0, 700.0)):
            for name, worth, seconds in (("lambda", 100.0, 1.0), ("phi", ess, 4.0)):
                row = dict.fromkeys([*SPENT, *QUOTED], 1.0) | {"status": "converged", "seed": seed}
                row |= {"signals": signals, "statistic": name, "sampler": "$mine_$"}
                rows.append(row | {"ess": worth, "seconds": seconds})
    runs = pd.DataFrame(rows)
    runs.loc[11, QUOTED], runs.loc[11, "status"] = np.nan, "not converged"
    return runs


def test_one_lost_seed_withholds_its_whole_cell(made_up):
    summary = summarise(made_up).query("statistic == 'phi'").set_index("signals")
    assert list(summary.loc[1, ["ess", "ess_min", "ess_max"]]) == [300, 200, 700]
    assert list(summary.loc[3, ["runs", "converged"]]) == [3, 2]
    assert summary.loc[3, [*SPENT, *QUOTED]].isna().all()


def test_the_gain_is_paired_by_seed(made_up):
    gains = gain(made_up).set_index("signals")
    assert list(gains.loc[1, ["per_evaluation", "per_evaluation_max", "per_second"]]) == [
        3,
        7,
        0.75,
    ]
    assert gains.loc[3].drop("sampler").isna().all()
    assert "3.00 (2.00-7.00)" in gain_table(made_up)
    with pytest.raises(btm.InputError, match="no statistic 'f': choose from lambda, phi"):
        gain(made_up, "f")


@pytest.mark.parametrize("plot", [plot_dimension, plot_gain])
def test_plots_mark_what_did_not_converge_and_keep_names_as_text(made_up, plot):
    fig = plot(made_up, fig=Figure())
    fig.draw_without_rendering()  # "$mine_$" would not parse as mathematics
    crosses = [line for line in fig.axes[0].lines if line.get_marker() == "x"]
    assert [list(line.get_xdata()) for line in crosses] == [[3]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"signals": []}, "signals is empty"),
        ({"signals": [2.5]}, "2.5: give a whole number"),
        ({"repeats": 0}, "repeats is 0"),
        ({"signals": [100], "samples": 5000}, "at least 10000"),
        ({"statistics": ["psi"]}, "no statistic 'psi'"),
        ({"samplers": SAMPLERS | {"mine": 3}}, "'mine' is 3"),
        ({"samplers": []}, "no sampler is given"),
    ],
)
def test_a_bad_design_is_refused(settings, message):
    with pytest.raises(btm.InputError, match=message):
        Design(**settings)


@pytest.mark.parametrize(("problem", "samples"), [("uncoupled", 4000), ("lpf", 7200)])
def test_each_problem_is_fitted_and_judged_on_the_delays_that_exist(problem, samples):
    runs = study(problem=problem, signals=[5], samples=samples, samplers=["optimiser", "fit"])
    assert list(runs["status"]) == ["converged"] * 2
    assert list(runs["problem"]) == [problem] * 2
    assert list(runs["parameters"]) == [5, 5]
    assert runs["worst_error"].max() < 4.5  # the optimiser quotes the highest peak of the noise
    assert runs["delay_error"].max() < 2


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"problem": "lisa"}, "choose from coupled, uncoupled, lpf"),
        ({"problem": "lpf", "signals": [34]}, "at most 33"),
        ({"problem": "lpf", "samples": 7000}, "at least 7200"),
    ],
)
def test_a_problem_that_cannot_be_simulated_is_refused(settings, advice):
    with pytest.raises(btm.InputError, match=advice):
        Design(**settings)
