"""Numbers on the command line, as scientists write them."""

import json
import re

import numpy as np
import pytest
from builders import command, recording

import bayes_tm as btm
from bayes_tm.cli.main import build_parser
from bayes_tm.data.write import write_csv

FIT = "fit run.csv --target x"


def parsed(line):
    flag = [word for word in line.split() if word.startswith("--")][-1]
    return getattr(build_parser().parse_args(line.split()), flag[2:].replace("-", "_"))


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (f"{FIT} --exclude -5e-8 2e-8", [[-5e-8, 2e-8]]),
        (f"{FIT} --exclude -inf -1.E+3", [[-np.inf, -1000]]),
        (f"{FIT} --band -.1e-2 1", [-1e-3, 1]),
        (f"{FIT} --max-delay -1e0", -1),
        (f"{FIT} --missing -9e9 --missing -9,9", ["-9e9", "-9,9"]),
        ("apply fit run.csv --notch -2e-3 -1e-3", [[-2e-3, -1e-3]]),
        ("simulate lpf --out made.csv --transient -1e-1", -0.1),
    ],
)
def test_any_negative_number_is_a_value(line, value):
    assert parsed(line) == value


@pytest.mark.parametrize(
    "line",
    [
        *(f"{FIT} --{flag}" for flag in ("ess", "max-evaluations", "decimate")),
        *(f"simulate generic --out made.csv --{flag}" for flag in ("signals", "samples")),
        *(f"calibrate --{flag}" for flag in ("simulations", "signals", "samples", "workers")),
        *(f"benchmark --{flag}" for flag in ("repeats", "ess", "max-evaluations", "stretch-up-to")),
    ],
)
def test_a_count_may_have_an_exponent(line):
    value = parsed(f"{line} 2.5e3")
    assert (value, type(value)) == (2500, int)


def test_so_may_those_of_a_list():
    assert parsed("benchmark --signals 3,1e1") == [3, 10]


@pytest.mark.parametrize("text", ["2.5", "1e-3", "many", "nan", "inf", "1e999999999", "-0.5"])
def test_what_is_no_count_is_refused_with_examples_that_work(text, capsys):
    with pytest.raises(SystemExit):
        parsed(f"{FIT} --ess {text}")
    examples = re.search(r"not a whole number, such as (\S+) or (\S+)", capsys.readouterr().err)
    assert [parsed(f"{FIT} --ess {example}") for example in examples.groups()] == [2000, 10_000]


def test_a_fit_of_a_trace_that_starts_before_its_trigger(tmp_path, capsys):
    data, path = recording(), tmp_path / "scope.csv"
    write_csv(path, btm.Recording({name: data[name] for name in data.names}, 1e9, -2e-6))
    span = ["--exclude", "-5e-8", "2e-8", "--json"]
    (gap,) = json.loads(command(capsys, "info", path, *span)[1])["recordings"][0]["gaps"]
    assert gap["samples"] == pytest.approx(70, abs=1)
    out = command(capsys, "fit", path, "--target", "x", "--ess", "1e4", "--seed", 1, *span)[1]
    assert json.loads(out)["diagnostics"]["ess"] >= 10_000
