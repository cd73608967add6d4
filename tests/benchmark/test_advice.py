"""Each warning or refusal of a study that suggests a value goes away when that is taken."""

import threading

import numpy as np
import pytest
from advice import choices, refused
from builders import codes, command, recording

import bayes_tm as btm
from bayes_tm.benchmark import Design, StudyOptions, calibrate, compare, dimension_study, run_study
from bayes_tm.benchmark.dimension_summary import gain
from bayes_tm.benchmark.explorers import Chains, explore

HERE = StudyOptions(workers=1)


@pytest.fixture(scope="module")
def model():
    return btm.Model(recording([1.0], [0.3]), "x")


def test_the_least_calibration():
    least = refused(lambda: calibrate(simulations=1), "at least #, # and #")
    simulations, signals, samples = map(int, least)
    names = choices(lambda: calibrate("psi"), "statistics from (.*) and")
    study = calibrate(names, simulations, signals=signals, samples=samples, options=HERE)
    assert (list(study.covered), study.failures) == (names, [])


@pytest.mark.parametrize("signals", [1, 12])
def test_the_least_samples_for_a_design(signals):
    (least,) = refused(lambda: Design([signals], samples=10), "Give at least #")
    design = Design([signals], ["phi"], ["optimiser"], repeats=1, samples=int(least))
    assert list(dimension_study(design, HERE)["status"]) == ["converged"]


def test_every_listed_name_and_count_of_a_design():
    for field in ("statistics", "samplers"):
        names = choices(lambda field=field: Design(**{field: ["x"]}), r"choose from (.*?)\.")
        assert list(getattr(Design(**{field: names}), field)) == names
    for field in ("repeats", "seed", "ess", "max_evaluations", "stretch_up_to"):
        (least,) = refused(lambda field=field: Design(**{field: -1}), "# or more")
        assert getattr(Design(**{field: int(least)}), field) == int(least)
    runs = dimension_study(Design([1], ["f", "phi"], ["optimiser"], 1, samples=1000), HERE)
    assert len(gain(runs, *choices(lambda: gain(runs), "choose from (.*)"))) == 1


def test_more_evaluations_make_a_benchmark_converge(capsys):
    study = "benchmark --signals 1 --statistics phi --samplers fit --repeats 1 --samples 2000"
    study += " --workers 1 --max-evaluations"
    status, _, err = command(capsys, *study.split(), 500)
    assert (status, "Raise --max-evaluations" in err) == (3, True)
    assert command(capsys, *study.split(), 50_000)[::2] == (0, "")


def test_the_least_chains_of_ones_own_sampler(model):
    def judged(found):
        return explore(lambda *_: found, btm.Phi(model), 1, 10, 10)

    refused(lambda: judged(None), r"Return Chains\(draws, evaluations\)")
    flat = Chains(np.zeros(5), 1)
    size, *shape = map(
        int, refused(lambda: judged(flat), r"#\), with at least # chains of # steps")
    )
    draws = np.random.default_rng(0).normal(0.3, 0.01, (*shape, size))
    assert judged(Chains(draws, 1)).centre.shape == (2,)


def test_every_listed_form_and_optimiser(model):
    for name in ("forms", "optimiser"):
        for choice in choices(lambda name=name: compare(model, **{name: "x"}), "choose (.*)"):
            assert compare(model, **{name: choice}).warnings == []


def test_the_default_optimiser_reaches_the_peak_that_the_papers_misses():
    far = btm.Model(recording([1.0], [7.3]), "x")
    short = compare(far, optimiser="paper")
    assert "The default optimiser" in short.warnings[0].message
    assert compare(far).warnings == []


def test_a_fit_gives_the_width_of_a_delay_that_compare_cannot():
    idle = btm.Model(recording([0.0], [0.0]), "x")
    (found,) = compare(idle).warnings
    assert "with `fit` instead" in found.message
    result = btm.sample(btm.Phi(idle), seed=1)
    assert "not-converged" not in codes(result)
    assert result.delays["s1"].std() > 3


def test_what_compare_needs(model):
    data = recording([1.0], [0.3], seed=1)
    half = btm.Recording({"x": data["x"], "other": data["s1"]}, 1.0)
    refused(lambda: compare(model, quiet=half), "the target and every signal, or one channel alone")
    for quiet in (data, half.select(["other"])):
        assert "measured" in {column.psd for column in compare(model, quiet=quiet).columns}
    held = btm.Model(data, "x", [btm.Signal("s1", 1.0, 0.3)])
    refused(lambda: compare(held), "free at least one")
    assert len(compare(btm.Model(data, "x", [btm.Signal("s1", delay=0.3)])).parameters) == 1


def test_an_object_that_can_be_neither_sent_nor_kept(tmp_path):
    lock = threading.Lock()

    def outside(task):
        return {"locked": lock.locked()}

    def inside(task):
        return {"locked": threading.Lock().locked()}

    sent, kept = StudyOptions(workers=2), StudyOptions(workers=1, store=tmp_path)
    refused(lambda: run_study(outside, [0], sent), "inside the function, or .* workers=1")
    refused(lambda: run_study(outside, [0], kept), "inside the function, or run without a store")
    for function, options in ((outside, HERE), (inside, sent), (inside, kept)):
        assert run_study(function, [0], options)[0].result == {"locked": False}


def test_the_options_of_a_study():
    (least,) = refused(lambda: StudyOptions(workers=0), "at least #, or leave it out")
    (address,) = refused(lambda: StudyOptions(scheduler=""), "such as '(.*?)'")
    refused(lambda: StudyOptions(int(least), address), "Give one of the two")
    assert (StudyOptions(int(least)).workers, StudyOptions(None, address).scheduler) == (1, address)
