"""A user's script, with no main guard and with classes of its own, stopped and run again."""

import json
import os
import signal
import subprocess
import sys

import pytest

SCRIPT = """
import dataclasses, json, os, signal, sys, time
from bayes_tm.benchmark.runner import StudyOptions, run_study

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"

@dataclasses.dataclass(frozen=True)
class Task:
    seed: int
    statistics: frozenset = frozenset({"phi", "lambda", "f", "gaussian"})

def fit(task):
    if task.seed >= 2 and "STALL" in os.environ:
        os.write(1, b"stalled\\n")
        time.sleep(600)
    return {"square": task.seed**2}

options = StudyOptions(workers=int(sys.argv[1]), store="store")
outcomes = run_study(fit, [Task(seed) for seed in range(4)], options)
print(json.dumps([[o.result["square"], o.resumed] for o in outcomes]))
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "workers"), [("ctrl-c", 1), ("ctrl-c", 2), ("kill", 2)])
def test_a_stopped_script_resumes(stop, workers, tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    command = [sys.executable, "study.py"]
    with subprocess.Popen(
        [*command, str(workers)],
        cwd=tmp_path,
        env={**os.environ, "STALL": "1", "PYTHONHASHSEED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as study:
        try:
            # A worker gets its next task only once its last is kept.
            assert [study.stdout.readline() for _ in range(workers)] == ["stalled\n"] * workers
            if stop == "ctrl-c":
                os.killpg(study.pid, signal.SIGINT)
            else:
                study.kill()
            # The workers hold the pipes too, so this returns only when none of them is left.
            _, errors = study.communicate(timeout=120)
        except BaseException:
            os.killpg(study.pid, signal.SIGKILL)
            raise
    assert errors.count("KeyboardInterrupt") == (stop == "ctrl-c")

    env = {**os.environ, "PYTHONHASHSEED": "2"}
    output = subprocess.check_output([*command, "1"], cwd=tmp_path, env=env)
    assert json.loads(output) == [[0, True], [1, True], [4, False], [9, False]]
