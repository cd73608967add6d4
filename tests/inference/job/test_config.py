"""`btm.fit` takes what the command takes, and ``fit.toml`` repeats a fit."""

import json
import os
import re
import shutil
import tomllib
from ast import literal_eval
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from builders import command, recording
from hypothesis import given
from hypothesis import strategies as st
from mixtures import mixture

import bayes_tm as btm
from bayes_tm.cli.main import build_parser
from bayes_tm.data.write import write_csv
from bayes_tm.inference.job.config import Config, read_config
from bayes_tm.inference.job.options import ALIASES, OPTIONS
from bayes_tm.model.signals import SETTINGS


@pytest.fixture
def folder(tmp_path, monkeypatch):
    data, _ = mixture(1, ["spike", "lowpass"], 6000)
    other = np.random.default_rng(0).standard_normal(len(data))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    write_csv("run.csv", btm.Recording({"x": data["x"] + other, "s": data["s"], "a.b": other}, 1.0))
    return tmp_path


def printed(capsys, *words):
    status, out, err = command(capsys, "fit", *words, "--json")
    assert status == 0, err
    return json.loads(out)


def answer(record):
    return {key: record[key] for key in ("signals", "noise", "seed")}


def test_the_function_takes_every_flag_of_the_command():
    flags = vars(build_parser().parse_args(["fit"])).keys() - {*OPTIONS, *ALIASES}
    assert flags == {"files", "config", "out", "checkpoint", "json", "run"}


def test_the_function_and_the_command_agree(folder, capsys):
    words = "run.csv --target x --robust --notch 0.1 0.11 --delay a.b=-1:1 --unit x=m --seed 3"
    options = {"notch": [(0.1, 0.11)], "delay": {"a.b": (-1, 1)}, "units": {"x": "m"}, "seed": 3}
    found = btm.fit(Path("run.csv"), target="x", robust=True, **options).to_dict()
    assert found == printed(capsys, *words.split())
    in_memory = btm.fit(btm.read("run.csv"), "x", robust=True, **options).to_dict()
    assert answer(in_memory) == answer(found)


@pytest.mark.usefixtures("no_plots")
def test_the_written_file_repeats_the_fit_from_anywhere(folder, capsys, monkeypatch):
    words = "run.csv --target x --auto --exclude 100 110 --noise-bins 8 --ess 200 --out fit"
    first = printed(capsys, *words.split())
    assert len(first["remedies"]) == 2
    monkeypatch.chdir(folder)
    shutil.copy("work/fit/fit.toml", "copy.toml")
    for config in ("work/fit/fit.toml", "copy.toml"):
        assert answer(printed(capsys, "--config", config)) == answer(first)
    shutil.move("work", "moved")
    assert answer(btm.fit(config="moved/fit/fit.toml").to_dict()) == answer(first)
    btm.load("moved/fit/posterior.nc").write("moved/fit")
    assert Path("moved/fit/fit.toml").read_text() == Path("copy.toml").read_text()


@pytest.mark.usefixtures("no_plots")
def test_priors_and_shapes_come_back(folder):
    shape = btm.PolesZeros(("lowpass", scipy.stats.lognorm(0.5, scale=0.1)))
    signals = [
        btm.Signal("s", delay=(0, 3), coupling=shape),
        btm.Signal("a.b", scipy.stats.norm(1, 0.1), np.float64(0)),
    ]
    first = btm.fit("run.csv", "x", signals, band=np.array([0.01, 0.3]), robust=True, out="fit")
    assert answer(btm.fit(config="fit/fit.toml").to_dict()) == answer(first.to_dict())


@pytest.mark.usefixtures("no_plots")
def test_flags_override_a_file_written_by_hand_and_it_is_kept(folder, capsys):
    text = 'files = "run.csv"\ntarget = "x"\nrobust = true\nseed = 1\n'
    text += '[signals.s]\ncoupling = "lowpass"\n[signals."a.b"]\ndelay = 0\n'
    Path("fit.toml").write_text(text)
    found = printed(capsys, "--config", "fit.toml", "--coupling", "s=smooth", "--seed", 2)
    assert (found["seed"], found["signals"]["s"]["coupling"]) == (2, "smooth")
    assert found["signals"]["a.b"]["delay"]["sd"] == 0
    found = printed(capsys, "--config", "fit.toml", "--signals", "a.b", "--no-robust", "--out", ".")
    assert (list(found["signals"]), found["robust"]) == (["a.b"], None)
    assert found["signals"]["a.b"]["delay"]["sd"] == 0
    assert text in [path.read_text() for path in Path().glob("fit*.toml")]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('traget = "x"', "'traget'. Did you mean 'target'"),
        ("band = 3", r"band is 3: give \[low, high\]"),
        ('robust = "yes"', "robust is 'yes': give true or false"),
        ('statistic = "Phi2"', "statistic is 'Phi2': give .*'phi'"),
        ('coupling = "smooth"', r"coupling belongs to a signal.*\[signals.NAME\]"),
        ('[signals.s]\ncuopling = "smooth"', "'signals.s.cuopling'. Did you mean 'coupling'"),
        ('[signals.s]\ncoupling = "smoth"', "signals.s.coupling.*'smooth'"),
        ("[signals.s]\ndelay = [2, 1]", "signals.s.delay.*low < high"),
        ('[signals.s]\ndelay = {distribution = "nrom"}', "signals.s.delay.*scipy.stats"),
        ('[signals.s]\ndelay = {distribution = "norm", loc = "2"}', "signals.s.delay.*loc = 2,"),
        ("[signals.s]\nrobust = true", "Put robust above"),
        ("[signals]\ns = 1", "signals.s is 1"),
        ("target = x", "line 1"),
        ("format = 2", "Upgrade"),
        ('format = "1"', "format is '1': give 1"),
        ("folder = 3", "folder has 3: give a path"),
        ("seed = 1.5", "seed is 1.5: give a whole number"),
        ('[signals.s]\noptional = "false"', "optional is 'false': give true or false"),
        ("[signals.s]\namplitude = true", "signals.s.amplitude has true.*leave it out"),
    ],
)
def test_a_mistake_is_named_with_a_suggestion(tmp_path, text, told):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(btm.InputError, match=f"my.toml.*{told}"):
        btm.fit(config=tmp_path / "my.toml")


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"data": None}, "nothing to fit"),
        ({"target": None}, "--target is missing"),
        ({"robsut": True}, "Did you mean 'robust'"),
        ({"notches": (49, 51)}, r"as in \[\[49, 51\]\]"),
        ({"drift": True}, "drift is True: give a list of signals"),
        ({"drift": [("s", "delay")]}, "drift is .*or a table"),
        ({"share_delay": True}, "share_delay is True: give a list of groups"),
        ({"config": "absent.toml"}, "cannot read"),
        ({"amplitude": {"s": True}}, "amplitude.s has true"),
    ],
)
def test_a_mistake_in_a_call_is_named(options, told):
    with pytest.raises(btm.InputError, match=told):
        btm.fit(**{"data": "run.csv", "target": "x"} | options)


NUMBERS = [
    "exclude = [[#, 5]]",
    "notches = [[#, 5]]",
    "band = [#, 5]",
    "missing = [#]",
    "units = {x = #}",
    "[signals.s]\namplitude = #",
    "[signals.s]\ndelay = #",
    "[signals.s]\ndelay = [#, 5]",
    '[signals.s]\namplitude = {distribution = "norm", scale = #}',
    '[signals.s]\namplitude = {distribution = "norm", args = [0, #]}',
    '[signals.s]\ncoupling = [["lowpass", #]]',
    '[signals.s]\ncoupling = [["resonance", 0.1, [#, 30]]]',
]


@pytest.mark.parametrize("text", NUMBERS)
def test_true_is_not_taken_for_one_at_any_depth(tmp_path, text):
    path, key = tmp_path / "my.toml", text.splitlines()[-1].split()[0]
    path.write_text(text.replace("#", "1"))
    read_config(path)
    path.write_text(text.replace("#", "true"))
    with pytest.raises(btm.InputError, match=f"my.toml.*{key}.*[Tt]rue"):
        read_config(path)


@pytest.mark.parametrize("given", [{"amplitude": True}, {"delay": (False, 2)}])
def test_a_signal_takes_no_switch_for_a_number(given):
    with pytest.raises(btm.InputError, match="give a number"):
        btm.Signal("s", **given)


def test_only_switches_take_true_or_false(tmp_path):
    lines = [f"{key} = " for key in (*OPTIONS, "format", "files", "folder")]
    lines += [f"signals.s.{key} = " for key in (*SETTINGS, "optional")]
    taken = set()
    for line in (start + value for start in lines for value in ("true", "false")):
        (tmp_path / "my.toml").write_text(line)
        with suppress(btm.InputError):
            read_config(tmp_path / "my.toml")
            taken.add(line)
    switches = ("join", "robust", "auto", "glitches", "at_rest", "signals.s.optional")
    assert taken == {"time = false", *(f"{k} = {v}" for k in switches for v in ("true", "false"))}


@pytest.mark.parametrize(
    "line",
    [
        r'files = "data\Users\a.csv"',  # TOML knows no such escapes.
        r'files = ["data\new\a.csv"]',
        r'files = "data\new\run.csv"',  # These it knows, and the path is silently another.
        'files = "run.csv"\nfolder = "data\\new"',
        'files = "run.csv"\nfolder = "data/new\\"',
        'files = "data/new/a.csv"\nstatistic = "f"\npsd = "data\\new\\run.csv"',
        pytest.param(
            r"files = 'data\new\a.csv'",
            marks=pytest.mark.skipif(os.name == "nt", reason="there it is a path"),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is taken")
def test_backslashes_are_explained_and_slashes_work(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    for name in ("data/Users/a.csv", "data/new/a.csv", "data/new/run.csv"):
        write_csv(name, recording([1.0], [0.3], 2048))
    Path("my.toml").write_text(line)
    with pytest.raises(btm.InputError, match=r"(?s)my.toml.*backslash.*write / for each"):
        btm.fit(config="my.toml", target="x")
    Path("my.toml").write_text(line.replace("\\", "/"))
    assert btm.fit(config="my.toml", target="x", seed=1, ess=200).diagnostics.converged


def test_a_backslash_is_not_blamed_for_another_mistake(tmp_path):
    (tmp_path / "my.toml").write_text("files = 'C:\\data'\ntarget = x")
    with pytest.raises(btm.InputError, match=r"line 2.*Text goes in quotes"):
        read_config(tmp_path / "my.toml")


def test_a_copy_says_which_files_it_takes_from_the_original(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_tm.report.folders.fit.figures", lambda result: ())
    for seed, name in enumerate(["old/a.csv", "old/b.csv", "old/quiet.csv", "new/b.csv"]):
        write_csv(name, recording([float("quiet" not in name)], [0.3], 2048, seed))
    options = {"statistic": "f", "psd": "old/quiet.csv", "seed": 1, "ess": 200}
    btm.fit(["old/a.csv", "old/b.csv"], "x", out="old", **options)
    shutil.copy("old/fit.toml", "new")

    def borrowed(*words):
        status, _, told = command(capsys, "fit", "--config", *words)
        assert status == 0, told
        paths = [Path(literal_eval(text)) for text in re.findall(r"So (.*) is taken", told)]
        return [path.relative_to(Path.cwd()).as_posix() for path in paths]

    assert borrowed("old/fit.toml") == []
    assert borrowed("new/fit.toml") == ["old/a.csv", "old/quiet.csv"]
    assert borrowed("new/fit.toml", "new/b.csv") == ["old/quiet.csv"]
    assert borrowed("new/fit.toml", "new/b.csv", "--psd", "old/quiet.csv") == []
    with pytest.warns(UserWarning, match=r"old.{1,2}a\.csv' is taken") as told:
        btm.fit(config="new/fit.toml", statistic="phi")
    assert [warning.filename for warning in told] == [__file__]

    shutil.rmtree("old")
    with pytest.raises(btm.InputError, match=r"no file '.*new.{1,2}a.csv' or '.*old.{1,2}a.csv'"):
        btm.fit(config="new/fit.toml")
    assert borrowed("new/fit.toml", "new/b.csv", "--statistic", "phi") == []


@given(name=st.text(min_size=1), delay=st.floats(allow_nan=False, allow_infinity=False))
def test_any_name_and_number_survive_the_file(tmp_path_factory, name, delay):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    config = Config([], {"target": name}, {name: {"delay": delay}})
    path.write_bytes(config.text(path.parent).encode())
    assert tomllib.loads(path.read_bytes().decode())["format"] == 1
    assert read_config(path).tables == config.tables
