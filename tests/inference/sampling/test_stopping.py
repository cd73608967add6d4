"""A run that ends early: at its limit of evaluations, or by Ctrl-C."""

import json
import re
import traceback
import warnings
from functools import partial
from pathlib import Path

import pytest
from advice import choices, refused
from builders import codes, command, recording, warning

import bayes_tm as btm
from bayes_tm.data.write import write_csv
from bayes_tm.inference.sampling.checkpoint import Checkpoint

SAMPLERS = ["emcee", "dynesty"]


@pytest.fixture
def run_csv(tmp_path):
    write_csv(tmp_path / "run.csv", recording())
    return tmp_path / "run.csv"


def sampled(like, sampler="emcee", **options):
    """Return a result, and the Python warnings that came with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = btm.sample(like, sampler, seed=1, **options)
    return result, [
        str(found.message) for found in caught if isinstance(found.message, UserWarning)
    ]


def advised(message):
    return int(re.search(r"--max-evaluations (\d+)", message)[1])


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_an_ess_out_of_reach_is_announced_before_the_first_block(monkeypatch, sampler):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "get", stop)
    with pytest.warns(UserWarning, match="out of reach"), pytest.raises(KeyboardInterrupt):
        btm.sample(btm.Phi(btm.Model(recording(), "x")), sampler, ess=10**6)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_plenty_of_samples_may_be_quoted_and_the_advised_limits_reach_the_rest(sampler):
    like = btm.Phi(btm.Model(recording(), "x"))
    result, (start, end) = sampled(like, sampler, ess=4000, max_evaluations=2500)
    assert not result.diagnostics.converged
    assert end == warning(result, "not-converged").message
    assert f"{result.diagnostics.ess:.0f} effective samples, of the 4000" in end
    assert "Do not quote" not in end
    for limit in {advised(start), advised(end)}:
        result, said = sampled(like, sampler, ess=4000, max_evaluations=limit)
        assert (said, codes(result)) == ([], [])
    assert sampled(like, sampler, ess=1000, max_evaluations=2500)[1] == []


def test_the_advice_holds_where_only_amplitudes_are_drawn():
    like = btm.Phi(btm.Model(recording(delays=(0, 0)), "x", max_delay=0))
    _, (start, end) = sampled(like, ess=40_000, max_evaluations=20_000)
    for limit in {advised(start), advised(end)}:
        assert sampled(like, ess=40_000, max_evaluations=limit)[1] == []
    assert sampled(like, "dynesty", ess=40_000, max_evaluations=20_000)[1] == []


def test_the_command_announces_it_on_standard_error_and_still_exits_with_3(capsys, run_csv):
    fit = ("fit", run_csv, "--target", "x", "--seed", 1, "--json", "--ess", 20_000)
    status, out, err = command(capsys, *fit, "--max-evaluations", 5000)
    assert (status, json.loads(out)["diagnostics"]["converged"]) == (3, False)
    assert err.startswith("bayes-tm: warning: 20000 effective samples are out of reach")
    assert "Do not quote" not in err
    assert command(capsys, *fit, "--max-evaluations", advised(err))[::2] == (0, "")


@pytest.fixture(scope="module")
def cut_short():
    idle = [f"s{k}" for k in range(2, 10)]
    data = recording([1.0] + [0.0] * len(idle), [0.3] * (1 + len(idle)))
    settings = {"ess": 900, "max_evaluations": 2000}
    result, _ = sampled(btm.Phi(btm.Model(data, "x")), **settings)
    return data, idle, settings, warning(result, "not-converged").message


@pytest.mark.parametrize("remedy", ["raise", "leave out", "fix", "share"])
def test_each_remedy_for_a_run_that_cannot_be_quoted_works(cut_short, remedy):
    data, idle, settings, message = cut_short
    assert "Do not quote" in message
    assert remedy in message.lower()
    others = {
        "raise": idle,
        "leave out": [],
        "fix": [btm.Signal(name, delay=0.0) for name in idle],
        "share": [btm.Signal(name, delay="s1") for name in idle],
    }[remedy]
    if remedy == "raise":
        settings = settings | {"max_evaluations": advised(message)}
    result, said = sampled(btm.Phi(btm.Model(data, "x", ["s1", *others])), **settings)
    assert said == []
    assert result.diagnostics.converged


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_ctrl_c_inside_a_sampler_prints_one_line(capsys, monkeypatch, run_csv, sampler):
    log_posterior = btm.Phi.log_posterior

    def interrupted(*args):
        if any(sampler in Path(frame.filename).parts for frame in traceback.extract_stack()):
            raise KeyboardInterrupt
        return log_posterior(*args)

    monkeypatch.setattr(btm.Phi, "log_posterior", interrupted)
    # Seeded, since one run in a dozen makes all its evaluations ahead of emcee's steps.
    options = "--target", "x", "--sampler", sampler, "--seed", "1", "--json"
    found = command(capsys, "fit", run_csv, *options)
    assert found == (130, "", "bayes-tm: interrupted.\n")


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.usefixtures("short_nested_runs")
def test_no_call_goes_through_a_wrapper_that_would_print(monkeypatch, sampler):
    from dynesty.dynesty import _function_wrapper
    from emcee.ensemble import _FunctionWrapper

    for wrapper in (_function_wrapper, _FunctionWrapper):
        monkeypatch.setattr(wrapper, "__call__", None)
    result, _ = sampled(btm.Phi(btm.Model(recording(), "x")), sampler, ess=500)
    assert result.diagnostics.converged


@pytest.mark.usefixtures("short_nested_runs")
def test_every_listed_setting_of_a_run_is_taken():
    like = btm.Phi(btm.Model(recording([1.0], [0.3]), "x"))
    for name in ("sampler", "move"):
        for choice in choices(lambda name=name: btm.sample(like, **{name: "x"}), "choose (.*)"):
            assert sampled(like, ess=100, **{name: choice})[0].diagnostics.converged
    refused(lambda: btm.sample(like, "dynesty", move="stretch"), "Leave it out")
    refused(lambda: btm.sample(like, ess=0), "one or more")
    refused(lambda: btm.sample(like, seed=-1), "zero or more")
    assert btm.sample(like, seed=0, ess=1).diagnostics.converged


def test_a_checkpoint_of_another_run_is_finished_or_deleted(monkeypatch, tmp_path):
    def stop(*_):
        raise KeyboardInterrupt

    run = partial(btm.sample, btm.Phi(btm.Model(recording(), "x")), checkpoint=tmp_path / "run")
    for remedy in (partial(run, seed=1), (tmp_path / "run").unlink):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Checkpoint, "get", stop)
            run(seed=1)
        refused(partial(run, seed=2), "Repeat that run to finish it, or delete the file")
        remedy()
        assert run(seed=2).diagnostics.converged


def test_the_advised_flag_fixes_the_delays(capsys, tmp_path):
    write_csv(tmp_path / "idle.csv", recording([1.0] + [0.0] * 8, [0.3] * 9))
    fit = ("fit", tmp_path / "idle.csv", "--target", "x", "--seed", 1, "--ess", 900)
    fit += ("--max-evaluations", 2000)
    status, _, err = command(capsys, *fit)
    assert (status, "--delay NAME=VALUE" in " ".join(err.split())) == (3, True)
    status, _, err = command(capsys, *fit, *(f"--delay=s{k}=0" for k in range(2, 10)))
    assert (status, err) == (0, "")
