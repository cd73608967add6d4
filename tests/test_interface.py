"""What users' scripts rely on. Additions pass; a removal or a rename fails.

Add to these tables as the interface grows, and take nothing out of them.
"""

import argparse
import contextlib
import inspect
import io
import json
from operator import attrgetter

import numpy as np
import pytest

import bayes_tm as btm
from bayes_tm.cli.main import build_parser, main
from bayes_tm.inference.operator import Operator
from bayes_tm.instruments.generic import simulate

# Names after the star are passed by keyword. An equals sign marks those that may be left out.
SIGNATURES = {
    "read": "path fs= * time= time_unit= date_order= decimal= encoding= channels= missing= sheet= "
    "units=",
    "as_recording": "data fs= * time= time_unit= channels= date_order= decimal= missing= units=",
    "join": "recordings fs=",
    "decimate": "recording factor",
    "Recording": "channels fs start= units=",
    "Recording.select": "self names",
    "Recording.with_units": "self units",
    "Recording.exclude": "self start stop",
    "Signal": "name amplitude= delay= coupling= drift=",
    "Result.track": "self signal recording=",
    "Result.own_noise": "self recording=",
    "Result.plot_track": "self signals= fig=",
    "Result.response": "self signal frequencies=",
    "Result.plateau": "self signal",
    "Result.to_zpk": "self signal",
    "Result.to_fir": "self signal fs",
    "Result.plot_response": "self signals= fig=",
    "Model": "data target signals= band= max_delay= notches= robust= references= loop= glitches= "
    "trend= tones= at_rest=",
    "Gaussian": "model psd",
    "FStatistic": "model psd",
    "Lambda": "model",
    "Phi": "model",
    **{
        f"{statistic}.{method}": arguments
        for statistic in ("Gaussian", "FStatistic", "Lambda", "Phi")
        for method, arguments in {
            "__call__": "self points",
            "log_prior": "self points",
            "log_posterior": "self points",
            "prior_transform": "self levels",
            "complete": "self points rng",
        }.items()
    },
    "maximize": "like",
    "sample": "like sampler= seed= * ess= max_evaluations= move= checkpoint= checkpoint_every= "
    "progress=",
    "load": "path",
    "fit": "data= target= signals= * auto= config= out= checkpoint= progress=",
    "campaign": "paths= target= signals= * calibration= every= config= out= workers= scheduler= "
    "progress=",
    "Result.summary": "self",
    "Result.noise": "self recording= bins=",
    "Result.fit_noise": "self model= recording= priors= sampler=",
    "Result.spectrum": "self recording=",
    "Result.projection": "self recording=",
    "Result.coherence": "self recording=",
    "Result.plot_coherence": "self recording= ax=",
    "Result.plot_allan": "self kind recording= ax=",
    "Result.reported": "self noise_bins= noise_model= figure_format= inputs= at= rms= allan=",
    "Result.residual": "self recording=",
    "Result.series": "self recording=",
    "Result.budget": "self recording=",
    "Result.octaves": "self",
    "Result.lines": "self",
    "Result.to_dict": "self",
    "Result.to_arviz": "self",
    "Result.save": "self path",
    "Result.write": "self folder",
    "Result.plot_corner": "self signals= fig=",
    "Result.plot_trace": "self signals= fig=",
    "Result.plot_octaves": "self signals= fig=",
    "Result.plot_budget": "self recording= ax=",
    "Result.plot_noise": "self recording= ax=",
    "Result.plot_series": "self recording= fig=",
}

SPECTRUM = "frequency low high asd asd_q05 asd_q95"
ATTRIBUTES = {
    "recording": "fs start names units times warnings notes clock.dated clock.assumed sources",
    "model": "target signals band max_delay notches units recordings",
    "like": "names model prior.priors",
    "fit": "names parameters covariance errors log_likelihood evaluations amplitudes delays "
    "amplitude_errors delay_errors",
    "result": "amplitudes delays names draws warnings relevance log_evidence recording_count "
    "provenance robust remedies trials glitches trend tones "
    "diagnostics.ess diagnostics.r_hat diagnostics.evaluations diagnostics.converged",
    "noise": f"{SPECTRUM} psd unit",
    "noise_model": "white knee index p_value doubts unit asd formula parameters terms log_evidence "
    "draws to_arviz plot_corner",
    "spectrum": "asd draws rms allan lines frequency unit",
    "projection": "frequency low high terms shared.psd residual.share target.asd",
    "budget": "frequency target terms residual",
    "octaves": "low high amplitude amplitude_error delay delay_error claimed",
    "measurement": "residual noise calibration_asd warnings robust spectrum fit_noise "
    "projection coherence plot_coherence reported",
}

READING = (
    "files --join --channels --exclude --decimate --fs --time --no-time --time-unit --decimal "
    "--date-order=dmy --date-order=mdy --encoding --missing --sheet --unit"
)
MODELLING = (
    "--target --signals --band --notch --max-delay --share-delay --amplitude --delay --coupling"
)
METHODS = (
    "--statistic=phi --statistic=lambda --statistic=f --statistic=gaussian "
    "--sampler=emcee --sampler=dynesty"
)
OUTPUT, STUDY = "--seed --out --json", "--workers --scheduler"
REPORTING = "--noise-bins --noise-model --at --rms --allan=phase --allan=frequency "
REPORTING += "--figure-format=png --figure-format=pdf "
REPORTING += "--figure-format=svg"
EXTRAS = "--glitches --trend --tones"
FLAGS = {
    "": "--version --help",
    "fit": f"{READING} {MODELLING} {METHODS} {OUTPUT} --psd --ess --max-evaluations --checkpoint "
    "--targets "
    f"--auto --time-limit --loop --config --robust --drift --references {REPORTING} {EXTRAS} "
    "--at-rest",
    "demo": f"{OUTPUT} {REPORTING} scenario=lpf scenario=lisa scenario=generic",
    "info": f"{READING} --json",
    "simulate lpf": f"{OUTPUT} --duration --fs --strength --transient --full --inject=both "
    "--set-points --glitches --inject=suspension --inject=drag-free --inject=none",
    "simulate lisa": f"{OUTPUT} --duration --channel=X --channel=Y --channel=Z",
    "simulate generic": f"{OUTPUT} --signals --samples --fs",
    "apply": f"calibration {READING} --band --notch --requirements "
    f"{REPORTING} {EXTRAS} --out --json --robust "
    "--no-robust",
    "tilt": f"{OUTPUT} --band --cutoff --exclude --seed",
    "campaign": f"{READING} {MODELLING} {METHODS} {OUTPUT} {STUDY} --calibration --every --psd "
    f"--ess --max-evaluations --auto --time-limit --loop --config --robust --drift --references "
    f"{REPORTING} {EXTRAS} --at-rest",
    "compare": f"{READING} {MODELLING} {OUTPUT} {STUDY} --psd --quiet --forms=exact --forms=paper "
    "--optimiser=maximize --optimiser=paper",
    "calibrate": f"{METHODS} {OUTPUT} {STUDY} --simulations --signals --samples --psd-scale "
    "--uncoupled",
    "benchmark": f"{OUTPUT} {STUDY} --quick --signals --statistics --samplers --repeats --samples "
    "--ess --max-evaluations --stretch-up-to --problem=coupled --problem=uncoupled --problem=lpf",
}


def with_ranges(names):
    return " ".join(name + end for name in names.split() for end in ("", "_min", "_max"))


ESTIMATE, WARNING = "mean sd median q05 q95", "code message signal details"
REQUIREMENTS = {
    "requirements": "band asd asd_q05 asd_q95 uncertainty verdicts",
    "requirements.verdicts": "LPF eLISA",
}
COSTS = (
    "parameters evaluations seconds cpu_seconds setup_seconds ess r_hat ess_per_evaluation "
    "ess_per_second ess_per_cpu_second error worst_error amplitude_error delay_error"
)
FIT = {
    "": "schema statistic sampler seed target units band signals priors noise diagnostics "
    "log_evidence warnings lines robust remedies trials spectrum projection glitches "
    "trend tones",
    "provenance": "release inputs settings recordings channels_sha256",
    "provenance.recordings": "files fs samples start",
    "noise": SPECTRUM,
    "diagnostics": "ess r_hat evaluations converged",
}
# For each command, the keys at each dotted path. A list stands for its first item.
KEYS = {
    "fit run.csv --target x --ess 200 --seed 1 --sampler dynesty --noise-model white+power": FIT
    | {
        "noise_model": "white knee index p_value doubts recordings",
        "noise_model.knee": ESTIMATE,
        "provenance.inputs": "name sha256 settings",
        "signals.s1": "amplitude delay log_bayes_factor share",
        "signals.s1.amplitude": ESTIMATE,
        "signals.s1.delay": ESTIMATE,
        "priors": "amplitude[s1] delay[s1]",
        "log_evidence": "value error",
        "warnings": WARNING,
    },
    "fit run.csv --target x --ess 200 --seed 1 --robust --exclude 100 110": {
        "robust": "changes error_factor noise_level",
        "robust.changes": "action code channel recording samples spans message details",
    },
    "apply posterior.nc run.csv --at 0.1 --rms 0.1 0.2 --allan phase --noise-model white+f^2": {
        "spectrum": "frequency asd asd_q05 asd_q95 lines",
        "spectrum.at": "frequency asd in_band",
        "spectrum.rms": "low high rms in_band",
        "spectrum.allan": "tau adev adev_q05 adev_q95",
        "noise_models": "formula terms parameters log_evidence p_value doubts recordings",
        "noise_models.terms": "white f^2",
        "projection": "frequency low high shared residual target",
        "projection.terms.s1": "asd asd_q05 asd_q95 share",
    },
    "demo lpf": FIT
    | REQUIREMENTS
    | {
        "truth.f_sus": "amplitude delay",
        "physical": "omega1_squared omega2_squared omega12_squared A_sus",
        "physical.A_sus": "mean sd truth",
    },
    "demo lisa": FIT | REQUIREMENTS | {"link_noise": SPECTRUM, "": f"{FIT['']} truth unseen"},
    "info run.csv --exclude 100 110": {
        "": "schema",
        "recordings": "files fs samples start stop channels gaps notes warnings dated assumed",
        "recordings.channels": "name unit missing min max",
        "recordings.gaps": "start stop samples",
    },
    "simulate generic --samples 100 --out made.csv": {
        "": "schema fit",
        "truth.s1": "amplitude delay",
    },
    "apply posterior.nc run.csv --requirements": REQUIREMENTS
    | {"": "schema target unit warnings robust", "noise": f"{SPECTRUM} calibration_asd"},
    "campaign run.csv --target x --signals s1 --every 1024 --at 0.1 --ess 200 --workers 1": {
        "": "schema target unit warnings provenance",
        "runs": "name start stop dated at signals glitches in_trend warnings error",
        "runs.at": "frequency asd in_band",
        "runs.signals.s1.amplitude": ESTIMATE,
        "trends": "frequency p_value middle runs",
        **{f"trends.{key}": ESTIMATE for key in ("asd", "slope", "scatter")},
    },
    "compare run.csv --target x --signals s1": {
        "": "schema target units parameters optimiser warnings",
        "columns": "statistic psd values errors evaluations shortfall failure",
    },
    "calibrate --statistic phi --simulations 10 --signals 1 --workers 1": {
        "": "schema simulations passed failures",
        "statistics.phi": "amplitude delay noise",
        "statistics.phi.noise": "coverage margin passed",
    },
    "benchmark --signals 1 --statistics phi,lambda --samplers fit --repeats 1 --samples 4096 "
    "--ess 200 --workers 1": {
        "": "schema",
        "runs": f"signals statistic sampler seed status note problem {COSTS}",
        "summary": f"signals statistic sampler runs converged {with_ranges(COSTS)}",
        "gain": f"signals sampler {with_ranges('per_evaluation per_second per_cpu_second')}",
    },
}


def broken_calls(function, pinned):
    """Return the ways in which a call that was valid for the pinned signature now fails."""
    parameters = inspect.signature(function).parameters
    ordered = [name.rstrip("=") for name in pinned.partition("*")[0].split()]
    names = {name.rstrip("="): name.endswith("=") for name in pinned.replace("*", "").split()}
    by_place = [name for name, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    required = [
        n for n, p in parameters.items() if p.default is p.empty and p.kind != p.VAR_KEYWORD
    ]
    return [
        *(f"{name} is gone" for name in names if name not in parameters),
        *(f"{name} is now required" for name in required if names.get(name, True)),
        *(["the order has changed"] if by_place[: len(ordered)] != ordered else []),
    ]


def flags_of(command):
    parser = build_parser()
    for word in command.split():
        (branch,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
        parser = branch.choices[word]
    return {
        name + ending
        for action in parser._actions
        for name in action.option_strings or [action.dest]
        for ending in ["", *(f"={choice}" for choice in action.choices or [])]
    }


@pytest.fixture(scope="module")
def objects():
    # The second signal does not couple, so that a fit has a warning to show.
    recording = simulate(np.random.default_rng(1), [1.0, 0.0], [0.5, 0.0], 4096).recording
    like = btm.Phi(btm.Model(recording, "x", ["s1"]))
    result = btm.sample(like, seed=1, ess=200)
    return {
        "recording": recording,
        "model": like.model,
        "like": like,
        "fit": btm.maximize(like),
        "result": result,
        "noise": result.noise(),
        "noise_model": result.fit_noise(),
        "spectrum": result.spectrum(),
        "projection": result.projection(),
        "budget": result.budget(),
        "octaves": result.octaves(),
        "measurement": Operator(result).measure(recording),
    }


@pytest.fixture(scope="module")
def folder(objects, tmp_path_factory):
    path, data = tmp_path_factory.mktemp("interface"), objects["recording"]
    table = np.column_stack([data.times, *(data[name] for name in data.names)])
    np.savetxt(path / "run.csv", table, delimiter=",", header=",".join(["time", *data.names]))
    objects["result"].save(path / "posterior.nc")
    return path


def test_the_exports_remain():
    pinned = {name.split(".")[0] for name in SIGNATURES} | {"InputError", "__version__"}
    assert pinned <= set(btm.__all__) <= set(dir(btm))
    assert issubclass(btm.InputError, ValueError)


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_arguments_remain(name):
    assert broken_calls(attrgetter(name)(btm), SIGNATURES[name]) == []


@pytest.mark.parametrize(
    ("function", "passes"),
    [
        (lambda a, b=0, new=0, *, c=0, newer=0: None, True),
        (lambda a=0, b=0, c=0: None, True),
        (lambda a, b=0: None, False),
        (lambda a, renamed=0, *, c=0: None, False),
        (lambda a, new=0, b=0, *, c=0: None, False),
        (lambda a, b, *, c=0: None, False),
        (lambda a, *, b=0, c=0: None, False),
        (lambda a, b=0, *, c=0, new: None, False),
    ],
)
def test_only_additions_to_a_signature_pass(function, passes):
    assert (broken_calls(function, "a b= * c=") == []) == passes


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_the_attributes_remain(kind, objects):
    for name in ATTRIBUTES[kind].split():
        *parents, last = name.split(".")
        assert hasattr(attrgetter(*parents)(objects[kind]) if parents else objects[kind], last)


@pytest.mark.parametrize("command", FLAGS)
def test_the_flags_remain(command):
    assert set(FLAGS[command].split()) <= flags_of(command)


@pytest.mark.parametrize("command", KEYS, ids=lambda command: "-".join(command.split()[:2]))
def test_the_json_keys_remain(command, folder):
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*command.split(), "--json"]) == 0
    record = json.loads(printed.getvalue(), parse_constant=pytest.fail)
    assert record["schema"] == 1
    for path, keys in KEYS[command].items():
        found = record
        for step in filter(None, path.split(".")):
            found = found[step][0] if isinstance(found[step], list) else found[step]
        assert set(keys.split()) <= set(found), path
