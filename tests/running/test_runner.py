"""The runner in this process and in local ones. Functions for workers are nested in their tests,
because a worker cannot import a test module."""

import io
import os
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bayes_tm import InputError
from bayes_tm.benchmark.runner import StudyOptions, run_study

HERE = StudyOptions(workers=1)


def test_outcomes_do_not_depend_on_the_number_of_workers():
    def solve(seed):
        if seed == 3:
            raise ValueError("no peak")
        matrix = np.random.default_rng(seed).normal(size=(300 if seed == 0 else 20,) * 2)
        threads = {pool["num_threads"] for pool in threadpool_info()}
        return {"x": np.linalg.inv(matrix)[0], "threads": sorted(threads)}

    with threadpool_limits(2):
        before = threadpool_info()
        serial = run_study(solve, range(8), HERE)
        assert all(pool in threadpool_info() for pool in before)
    assert run_study(solve, range(8), StudyOptions(workers=2)) == serial
    assert [o.task for o in serial] == list(range(8))
    assert serial[1].result != serial[2].result
    assert all(o.result["threads"] in ([1], []) for o in serial if o.ok)
    assert [o.error for o in serial if not o.ok] == ["ValueError: no peak"]
    assert "in solve" in serial[3].traceback


def test_a_dead_worker_costs_only_its_own_task():
    def fit(task):
        if task == 1:
            os._exit(7)
        return {"pid": os.getpid()}

    outcomes = run_study(fit, range(5), StudyOptions(workers=2))
    assert [o.ok for o in outcomes] == [True, False, True, True, True]
    assert "worker process died" in outcomes[1].error
    assert os.getpid() not in [o.result.get("pid") for o in outcomes]


def test_only_other_processes_need_pickling():
    lock = threading.Lock()
    assert run_study(lambda task: {"locked": task.locked()}, [lock], HERE)[0].ok
    with pytest.raises(InputError, match=r"task 0.*workers=1"):
        run_study(lambda task: {}, [lock], StudyOptions(workers=2))
    with pytest.raises(InputError, match=r"the function.*workers=1"):
        run_study(lambda task: {"locked": lock.locked()}, [0], StudyOptions(workers=2))


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda task: None, "returned None, not a dict"),
        (lambda task: {"z": [0, 1j]}, "result['z'][1] is 1j"),
        (lambda task: {"by_size": {3: 1.0}}, "string keys"),
        (lambda task: sys.exit(2), "SystemExit: 2"),
    ],
)
def test_a_misbehaving_function_fails_its_task(function, error):
    (outcome,) = run_study(function, [0], HERE)
    assert error in outcome.error
    assert outcome.result == {}


def test_no_tasks():
    assert run_study(dict, []) == []


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, True, True), (False, True, False), (True, False, False)],
)
def test_progress_shows_on_a_terminal_only(terminal, progress, shown, monkeypatch, capsys):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", stream := Stream())
    run_study(lambda n: {"x": 1 / n}, range(3), StudyOptions(1, progress=progress), label="fits")
    text = stream.getvalue()
    assert all(part in text for part in ("fits", "3/3", "failed=1")) if shown else text == ""
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"workers": 0}, "workers=0"),
        ({"workers": 1.5}, "workers=1.5"),
        ({"workers": True}, "workers=True"),
        ({"scheduler": " "}, "not an address"),
        ({"workers": 2, "scheduler": "somewhere"}, "conflict"),
    ],
)
def test_bad_options(settings, message):
    with pytest.raises(InputError, match=message):
        StudyOptions(**settings)


def test_the_function_must_be_callable():
    with pytest.raises(InputError, match="'fit' cannot be called"):
        run_study("fit", [0])
