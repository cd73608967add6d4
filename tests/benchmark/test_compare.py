"""Table I. Each pull is held to 4, so some 80 of them alarm falsely at a rate under 0.5 %."""

import json

import numpy as np
import pytest

import bayes_tm as btm
from bayes_tm.benchmark import comparison as module
from bayes_tm.benchmark.cold_start import Search, cold_start
from bayes_tm.benchmark.comparison import compare
from bayes_tm.benchmark.paper import paper_problem, paper_psd
from bayes_tm.benchmark.runner import StudyOptions
from bayes_tm.instruments import lpf
from bayes_tm.report.comparison import bracketed, comparison_table

TABLE_ONE = np.array([0.749e-6, 2.13e-6, 0.5356, 0, 0, 0.4965])


@pytest.fixture(scope="module")
def problem():
    return paper_problem(np.random.default_rng(1))


@pytest.fixture(scope="module")
def exact(problem):
    return compare(problem[0], paper_psd, problem[1])


@pytest.fixture(scope="module")
def paper(problem):
    return compare(problem[0], paper_psd, problem[1], forms="paper", optimiser="paper")


@pytest.fixture(scope="module")
def plain():
    rng = np.random.default_rng(2)
    s = rng.standard_normal(4000)
    data = btm.Recording({"x": 3 * s + rng.standard_normal(4000), "s": s}, 1.0)
    return btm.Model(data, "x", max_delay=0)


def test_every_statistic_recovers_table_one(exact, paper):
    assert (len(exact.columns), len(paper.columns)) == (6, 7)
    for fit in exact.columns + paper.columns:
        assert np.abs((fit.values - TABLE_ONE) / fit.errors).max() < 4
        if fit.psd != "assumed":
            assert np.abs((fit.values - 1.003 * TABLE_ONE) / fit.errors)[[0, 1, 2, 5]].min() > 4


def test_the_assumed_psd_inflates_the_errors_and_the_measured_one_does_not(exact):
    errors = {(fit.statistic, fit.psd): np.array(fit.errors) for fit in exact.columns}
    for name in ("gaussian", "f"):
        assert (errors[name, "assumed"] > 5 * errors["phi", None]).all()
        np.testing.assert_allclose(errors[name, "measured"], errors["phi", None], rtol=0.25, atol=0)
    assert [w.details["psd"] for w in exact.warnings if w.code == "psd-mismatch"] == ["assumed"]


def test_the_cold_start_reaches_the_top_and_fewer_dimensions_cost_less(paper):
    counts = {(fit.statistic, fit.psd): fit.evaluations for fit in paper.columns}
    assert max(fit.shortfall for fit in paper.columns) < 0.05
    assert counts["paper-f", "measured"] < counts["gaussian", "measured"]
    assert counts["paper-phi", "measured"] < counts["lambda", None]


def test_every_call_is_counted_and_the_first_is_at_zero(problem):
    calls = []

    class Watched(btm.Phi):
        def __call__(self, points):
            calls.append(points)
            return super().__call__(points)

    assert cold_start(Watched(problem[0])).evaluations == len(calls)
    assert np.shape(calls) == (len(calls), 3)
    assert not calls[0].any()


@pytest.mark.parametrize("optimiser", ["maximize", "paper"])
def test_with_no_psd_given_it_is_least_squares(plain, optimiser):
    """The band and the taper keep about 3/4 of the data, so the two differ by 0.6 of an error."""
    found = compare(plain, optimiser=optimiser)
    x, s = plain.recordings[0]["x"], plain.recordings[0]["s"]
    assert [fit.statistic for fit in found.columns] == ["gaussian", "lambda", "f", "phi"]
    for fit in found.columns:
        assert abs(fit.values[0] - x @ s / (s @ s)) < 2.5 * fit.errors[0]
        assert fit.errors[0] == pytest.approx((0.8 * 0.95 * s @ s) ** -0.5, rel=0.08)
    assert found.warnings == []


def test_a_failed_or_short_search_is_shown(plain, monkeypatch):
    def search(like):
        if like.statistic == "lambda":
            raise ArithmeticError("lost")
        return Search(np.zeros(len(like.names)), 1, 1)

    monkeypatch.setattr(module, "cold_start", search)
    found = compare(plain, optimiser="paper")
    messages = [w.message for w in found.warnings if w.code == "not-converged"]
    assert "gaussian with the assumed PSD stopped" in messages[0]
    assert "lambda failed" in messages[1]
    assert "failed" in comparison_table(found)
    json.dumps(found.to_dict(), allow_nan=False)


def test_other_processes_and_a_store_give_the_same_table(plain, tmp_path):
    here = compare(plain)
    assert compare(plain, options=StudyOptions(workers=2, store=tmp_path)) == here
    assert len(list(tmp_path.iterdir())) == 4


def test_the_table_has_the_papers_layout(paper):
    lines = comparison_table(paper, lpf.truth()).splitlines()
    assert lines[1].split()[1:] == ["assumed", "measured", "none", *["assumed", "measured"] * 2]
    assert lines[2].startswith("amplitude[x1], 1e-6 1/s^2")
    assert lines[2].endswith(" 0.749")
    assert lines[8].split() == ["evaluations", *(str(fit.evaluations) for fit in paper.columns)]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.749546, 0.000281, "0.74955(28)"),
        (-0.04, 0.0996, "-0.04(10)"),
        (-0.02, 1.04, "0.0(1.0)"),
        (512.3, 34.0, "512(34)"),
        (2.5, 0.0, "2.5"),
    ],
)
def test_errors_in_brackets(value, error, text):
    assert bracketed(value, error) == text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forms": "old"}, "forms is 'old'"),
        ({"optimiser": "cg"}, "optimiser is 'cg'"),
        ({"assumed": -1.0}, "must be positive"),
        ({"quiet": btm.Recording({"x": np.ones(9), "y": np.ones(9)}, 1)}, "noise-only run needs"),
    ],
)
def test_bad_input_is_named(plain, options, message):
    with pytest.raises(btm.InputError, match=message):
        compare(plain, **options)
