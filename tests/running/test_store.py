import json
import math
import os
import subprocess
import sys
import threading
import types
from functools import partial

import numpy as np
import pytest
from scipy import stats

from bayes_tm import InputError, Recording
from bayes_tm.benchmark.runner import StudyOptions, run_study
from bayes_tm.running.keys import task_keys


@pytest.fixture
def kept(tmp_path):
    return StudyOptions(workers=1, store=tmp_path)


def scale(task, factor=1):
    return {"x": task * factor}


def test_a_resumed_result_is_the_fresh_one(kept):
    def fit(task):
        return {"x": (np.nan, -np.inf, 1e-15 / 3), "n": np.int64(3), "Φ": {"ok": np.True_}}

    (fresh,), (again,) = run_study(fit, [0], kept), run_study(fit, [0], kept)
    assert (fresh.resumed, again.resumed) == (False, True)
    assert repr(again.result) == repr(fresh.result)
    assert math.isnan(again.result["x"][0])


def test_a_study_can_grow_and_be_reordered(kept):
    run_study(scale, [1, 2], kept)
    outcomes = run_study(scale, [3, 2, 1, 1], kept)
    assert [o.resumed for o in outcomes] == [False, True, True, False]
    assert [o.result["x"] for o in outcomes] == [3, 2, 1, 1]


def test_other_settings_share_a_folder_without_mixing(kept):
    for resumed in (False, True):
        for factor in (2, 3):
            (outcome,) = run_study(partial(scale, factor=factor), [1], kept)
            assert (outcome.result, outcome.resumed) == ({"x": factor}, resumed)


def test_a_failure_is_recorded_and_tried_again(kept, tmp_path):
    def fit(path):
        return {"text": path.read_text()}

    assert not run_study(fit, [tmp_path / "input"], kept)[0].ok
    (file,) = tmp_path.iterdir()
    assert "FileNotFoundError" in json.loads(file.read_text())["error"]
    (tmp_path / "input").write_text("here")
    assert run_study(fit, [tmp_path / "input"], kept)[0].result == {"text": "here"}


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-3],
        lambda text: "[]",
        lambda text: text.replace('"format": 1', '"format": 2'),
        lambda text: text.replace('"key": "', '"key": "0'),
    ],
)
def test_an_unusable_file_is_computed_again(damage, kept, tmp_path):
    run_study(scale, [1], kept)
    (file,) = tmp_path.iterdir()
    file.write_text(damage(file.read_text()))
    assert [run_study(scale, [1], kept)[0].resumed for _ in range(2)] == [False, True]


def test_tasks_are_told_apart_by_content():
    def tasks():
        def shifted(by):
            return lambda x: x + by

        long = np.zeros(5000)
        bumped = np.where(np.arange(5000) == 2500, 1e-300, long)
        loop = []
        loop.append(loop)
        return [
            *(1, 1.0, True, "1", b"1", [1], (1,), {1}, {1: 1}, {1: 2}, None, loop),
            *(long, bumped, long.reshape(2, -1), long.view(int), np.sin, np.cos),
            *(shifted(1), shifted(2), lambda x: x, lambda x: -x),
            *(stats.norm(0, 1), stats.norm(0, 2), stats.uniform(0, 1)),
            *(np.random.default_rng(1), np.random.default_rng(2), np.random.SeedSequence(1)),
            *(Recording({"x": x}, fs=fs) for x in (long, bumped) for fs in (1.0, 2.0)),
        ]

    first, second = ([task_keys(scale, [task])[0] for task in tasks()] for _ in range(2))
    assert first == second
    assert len(set(first)) == len(first)


NOTEBOOK = """
import enum, functools, typing
GAIN = 2
class Kind(enum.Enum):
    PHI = 3
class Point(typing.NamedTuple):
    x: int = 4
@functools.cache
def helper(x, offset=5):
    return x + offset
class Statistic:
    @property
    def weight(self):
        return 6
    def __call__(self, x):
        return [helper(GAIN * x) for _ in range(7)]
def fit(task):
    return {"x": Statistic()(task), "y": Kind.PHI.value + Point().x + mine.LEVEL}
"""


def key_of(source, level=8):
    mine = types.ModuleType("mine")
    mine.LEVEL = level
    namespace = {"__name__": "__main__", "mine": mine}
    exec(source, namespace)
    return task_keys(namespace["fit"], [0])


@pytest.mark.parametrize("number", "234567")
def test_an_edit_to_the_users_code_changes_the_key(number):
    assert key_of(NOTEBOOK.replace(number, "9")) != key_of(NOTEBOOK)


def test_an_edit_to_the_users_module_changes_the_key():
    assert key_of(NOTEBOOK, level=9) != key_of(NOTEBOOK)


def test_an_unrelated_edit_keeps_the_key():
    assert key_of("# A comment\nunused = 1\n" + NOTEBOOK) == key_of(NOTEBOOK)


def test_what_a_store_cannot_use(kept, tmp_path):
    with pytest.raises(InputError, match=r"task 1 .*without a store"):
        run_study(scale, [1, threading.Lock()], kept)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="writable folder"):
        run_study(scale, [1], StudyOptions(store=tmp_path / "file"))


def test_a_leading_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    options = StudyOptions(workers=1, store="~/study")
    assert [run_study(scale, [1], options)[0].resumed for _ in range(2)] == [False, True]
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


@pytest.mark.skipif(os.name != "posix", reason="tells a live process by a signal")
def test_what_a_killed_study_left_half_written_is_cleared(kept, tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        dead.wait()
    key = "0f" * 16
    others = {f".{key}.{os.getpid()}.part.json", f".notes.{dead.pid}.part.json"}
    for name in [f".{key}.{dead.pid}.part.json", *others]:
        (tmp_path / name).write_text('{"format": 1')
    run_study(scale, [], kept)
    assert {path.name for path in tmp_path.iterdir()} == others


def test_an_entry_of_the_first_release_is_found_and_read(kept, tmp_path, monkeypatch):
    # Python's own `dict` has no byte code, so its key is the same on every Python.
    monkeypatch.setattr("bayes_tm.running.keys.__version__", "0.1.0")
    key = "aefd8008b6d51d270f390243566dfb5e"
    (tmp_path / f"{key}.json").write_text(f'{{"format": 1, "key": "{key}", "result": {{"x": 7}}}}')
    (outcome,) = run_study(dict, [{"x": 1}], kept)
    assert (outcome.result, outcome.resumed) == ({"x": 7}, True)
