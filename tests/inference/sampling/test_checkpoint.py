import subprocess
import sys
import time

import numpy as np
import pytest
from builders import interrupt, recording

import bayes_tm as btm
from bayes_tm.inference.sampling import dynesty_driver, emcee_driver


def like(seed=0, kind=btm.Phi, **options):
    return kind(btm.Model(recording(seed=seed), "x", **options))


def saved_blocks(path):
    with np.load(path) as stored:
        return int(stored["blocks"])


@pytest.fixture
def interrupted(tmp_path):
    """Return a function that starts a run and presses Ctrl-C before its third block."""

    def start(**options):
        interrupt(like(), checkpoint=tmp_path / "run.npz", **options)
        return tmp_path / "run.npz"

    return start


@pytest.mark.parametrize(
    ("sampler", "owner", "work"),
    [("emcee", emcee_driver._Stepper, "block"), ("dynesty", dynesty_driver, "_one_run")],
)
def test_an_interrupted_run_skips_what_it_has_done(interrupted, monkeypatch, sampler, owner, work):
    path, calls, original = interrupted(sampler=sampler), [], getattr(owner, work)
    monkeypatch.setattr(owner, work, lambda *args: calls.append(1) or original(*args))
    resumed = btm.sample(like(), sampler, checkpoint=path)
    after_resuming = len(calls)
    whole = btm.sample(like(), sampler, seed=resumed.description.seed)
    assert len(calls) - after_resuming == after_resuming + 2
    assert resumed.to_dict() == whole.to_dict()
    assert list(path.parent.iterdir()) == []


@pytest.mark.parametrize(("sampler", "ess"), [("emcee", 30_000), ("dynesty", 1500)])
@pytest.mark.usefixtures("short_nested_runs")
def test_a_killed_run_resumes_to_the_same_draws(tmp_path, sampler, ess):
    path = tmp_path / "run.npz"
    script = (
        "import sys, numpy as np, bayes_tm as btm\n"
        "from bayes_tm.inference.sampling import dynesty_driver\n"
        f"dynesty_driver._LIVE_POINTS = {dynesty_driver._LIVE_POINTS}\n"
        "from bayes_tm.instruments.generic import simulate\n"
        "data = simulate(np.random.default_rng(0), (1.0, -0.5), (0.3, -2.2), 4096).recording\n"
        f"btm.sample(btm.Phi(btm.Model(data, 'x')), {sampler!r}, 1, ess={ess},"
        " checkpoint=sys.argv[1], checkpoint_every=0)"
    )
    with subprocess.Popen([sys.executable, "-c", script, path]) as process:
        while process.poll() is None and not (path.exists() and saved_blocks(path) >= 2):
            time.sleep(0.01)
        process.kill()
    assert saved_blocks(path) >= 2
    resumed = btm.sample(like(), sampler, 1, ess=ess, checkpoint=path)
    whole = btm.sample(like(), sampler, 1, ess=ess)
    np.testing.assert_array_equal(resumed.draws, whole.draws)
    assert (resumed.diagnostics, resumed.log_evidence) == (whole.diagnostics, whole.log_evidence)


@pytest.mark.parametrize(
    ("model", "options", "what"),
    [
        ({"seed": 1}, {}, "data"),
        ({"band": (0.01, 0.3)}, {}, "settings"),
        ({"max_delay": 5}, {}, "settings"),
        ({"kind": btm.Lambda}, {}, "settings"),
        ({}, {"sampler": "dynesty"}, "settings"),
        ({}, {"seed": 2}, "seed"),
    ],
)
def test_a_checkpoint_from_another_run_is_refused_and_kept(interrupted, model, options, what):
    path = interrupted(seed=1)
    with pytest.raises(btm.InputError, match=f"differs in its {what}"):
        btm.sample(like(**model), checkpoint=path, **({"seed": 1} | options))
    assert saved_blocks(path) == 2


@pytest.mark.parametrize("content", [b"", b"time,x\n0,1\n", b"PK\x03\x04 cut short"])
def test_another_file_is_not_overwritten(tmp_path, content):
    (tmp_path / "mine").write_bytes(content)
    with pytest.raises(btm.InputError, match="not a readable checkpoint"):
        btm.sample(like(), checkpoint=tmp_path / "mine")
    assert (tmp_path / "mine").read_bytes() == content
