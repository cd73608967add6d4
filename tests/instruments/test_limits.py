"""A simulation or a study that is too large is refused before any of the work."""

import re
import tracemalloc

import numpy as np
import pytest
from builders import command

from bayes_tm import InputError
from bayes_tm.benchmark import Design, StudyOptions, calibrate, dimension_study, run_study
from bayes_tm.instruments import generic, limits, lisa, lpf


def rng():
    return np.random.default_rng(0)


def through_tdi(duration):
    return lisa.combine(lisa.simulate(rng(), duration).constellation, lisa.stiffness_couplings())


SIMULATORS = {
    "one signal": lambda size: generic.random_experiment(rng(), 1, int(size)),
    "many signals": lambda size: generic.simulate(rng(), [1] * 20, [0] * 20, int(size), 1.0),
    "lpf": lambda size: lpf.simulate(size, inject="none"),
    "lpf in full": lambda size: lpf.simulate(size, inject="none", full=True),
    "link": lambda size: lisa.simulate_link(rng(), duration=size),
    "lisa": through_tdi,
}


def at_most(call):
    with pytest.raises(InputError) as refusal:
        call()
    return float(re.search(r"Give at most ([\d.e+]*\d)", str(refusal.value))[1])


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("simulate generic --signals 100000", "4095 signals"),
        ("simulate generic --signals 1000000000000", "4095 signals"),
        ("simulate generic --signals 4000 --samples 1000000", "samples"),
        ("simulate generic --samples 10000000000", "samples"),
        ("simulate lpf --duration 1e9", "s at 1 Hz"),
        ("simulate lpf --duration inf --full --fs 10", "s at 10 Hz"),
        ("simulate lisa --duration 1e308", "s at 0.25 Hz"),
        ("calibrate --simulations 1000000000000", "250000"),
        ("calibrate --signals 100000", "500 signals"),
        ("calibrate --samples 10000000000", "samples"),
        ("benchmark --repeats 1000000000000", "another seed"),
        ("benchmark --signals 100000 --samples 10000000", "500 signals"),
        ("benchmark --samples 10000000000", "samples"),
    ],
)
def test_the_commands_refuse_and_write_nothing(capsys, tmp_path, arguments, advice):
    status, out, err = command(capsys, *arguments.split(), "--out", tmp_path / "out")
    assert (status, out) == (2, "")
    assert re.search(f"Give at most .*{advice}", err)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", SIMULATORS)
def test_the_advised_length_fits_in_the_free_memory(monkeypatch, name):
    free, simulate = 40_000_000, SIMULATORS[name]
    simulate(4000)  # for its imports
    monkeypatch.setattr(limits, "free_memory", lambda: free)
    with pytest.raises(InputError, match=r"GB of memory, and 0\.04 GB are free"):
        simulate(4e6)
    size = at_most(lambda: simulate(4e6))
    tracemalloc.start()
    try:
        simulate(size)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert free / 4 < peak < free


@pytest.mark.parametrize("limit", ["MAX_SAMPLES", "MAX_VALUES"])
@pytest.mark.parametrize("name", SIMULATORS)
def test_the_advised_length_is_within_the_fixed_limits(monkeypatch, name, limit):
    monkeypatch.setattr(limits, limit, 12_345)
    monkeypatch.setattr(limits, "free_memory", lambda: None)
    size = at_most(lambda: SIMULATORS[name](1e6))
    assert SIMULATORS[name](size) is not None
    assert at_most(lambda: SIMULATORS[name](size * 1.01 + 1)) == size


def test_the_advised_number_of_signals_is_simulated():
    count = int(at_most(lambda: generic.random_experiment(rng(), 100_000, 8)))
    assert len(generic.random_experiment(rng(), count, 8).truth) == count


def test_the_advised_sizes_of_a_study_run(monkeypatch):
    monkeypatch.setattr("bayes_tm.benchmark.limits.MAX_FITS", 10)
    monkeypatch.setattr("bayes_tm.benchmark.limits.MAX_SIGNALS", 1)
    here = StudyOptions(workers=1)
    signals = int(at_most(lambda: calibrate("phi", 99, signals=9, options=here)))
    count = int(at_most(lambda: calibrate("phi", 99, signals=signals, options=here)))
    assert calibrate("phi", count, signals=signals, samples=256, options=here).failures == []

    def study(repeats):
        design = Design([1], ["phi", "lambda"], ["optimiser"], repeats, samples=1000)
        return dimension_study(design, here)

    assert len(study(int(at_most(lambda: study(99))))) == 10


def test_a_cluster_is_not_judged_by_the_memory_here(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 1)
    monkeypatch.setattr("bayes_tm.benchmark.calibration.run_study", lambda *_, **__: [])
    assert calibrate(options=StudyOptions(scheduler="unused")).simulations == 200
    with pytest.raises(InputError, match="memory"):
        calibrate()


def test_too_many_tasks_are_refused_without_listing_them(monkeypatch):
    for count in (10**12, 10**30):
        assert at_most(lambda count=count: run_study(dict, range(count))) == 10**7
    monkeypatch.setattr("bayes_tm.running.runner.MAX_TASKS", 3)
    most = int(at_most(lambda: run_study(dict, iter(tuple, None))))
    assert len(run_study(dict, [()] * most, StudyOptions(workers=1))) == 3
