import csv
import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
from builders import changed, command, recording

import bayes_tm as btm
from bayes_tm.data.write import write_csv

FILES = (
    "budget.csv budget.png corner.png fit.toml noise.csv noise.png posterior.nc "
    "projection.csv report.html residual.csv spectrum.csv summary.json"
)


@pytest.fixture
def run_csv(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv("run.csv", recording())
    return "run.csv"


def fitted(capsys, *arguments):
    status, out, err = command(capsys, "fit", *arguments, "--json", "--seed", 1)
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)


def test_only_out_makes_it_write(capsys, run_csv, tmp_path):
    status, out, err = command(capsys, "fit", run_csv, "--target", "x")
    assert (status, err) == (0, "")
    assert "Converged" in out
    assert [path.name for path in tmp_path.iterdir()] == ["run.csv"]
    record = fitted(capsys, run_csv, "--target", "x", "--out", "a/b")
    assert sorted(path.name for path in (tmp_path / "a/b").glob("[!.]*")) == FILES.split()
    assert json.loads((tmp_path / "a/b/summary.json").read_text()) == record
    assert btm.load("a/b/posterior.nc").to_dict() == record
    assert np.nanvar(btm.read("a/b/residual.csv")["x"]) == pytest.approx(0.5, rel=0.1)
    again = fitted(capsys, run_csv, "--target", "x", "--statistic", "f", "--psd", "a/b/noise.csv")
    assert again["warnings"] == []


def test_equal_seeds_give_equal_bytes_from_separate_processes(run_csv):
    line = [
        sys.executable,
        "-m",
        "bayes_tm",
        "fit",
        run_csv,
        "--target",
        "x",
        "--json",
        "--seed",
        "3",
    ]
    first, second = (subprocess.run(line, capture_output=True, check=True) for _ in range(2))
    assert first.stdout == second.stdout
    assert first.stderr == b""


@pytest.mark.parametrize(
    "text",
    [
        "frequency,psd\n0,4\n0.1,4\n0.5,4\n",
        "# Frequency [Hz]  ASD [m/rtHz]\n1e-5 2\n0.5 2\n",
        "1e-5\t4\n0.3\t4\n0.5\t4\n",
        "f;psd\n0.5;4\n0.2;4\n0;4\n",
        "Spectrum of run 7\nASD [V/√Hz];Frequency [Hz]\n2,0;0,0001\n2,0;0,1\n2,0;0,5\n",
        "".join(f"{k / 100} 4.0\n" for k in range(51)),
        None,
    ],
)
def test_forms_of_the_psd_file(capsys, run_csv, tmp_path, text):
    if text is None:
        write_csv("psd.txt", btm.Recording({"x": 2 * recording([], [], 20_000, seed=3)["x"]}, 1.0))
    else:
        (tmp_path / "psd.txt").write_text(text, "utf-16" if "√" in text else "utf-8")
    record = fitted(capsys, run_csv, "--target", "x", "--statistic", "gaussian", "--psd", "psd.txt")
    assert record["signals"]["s1"]["amplitude"]["sd"] == pytest.approx(2 * 0.0183, rel=0.08)
    assert [warning["code"] for warning in record["warnings"]] == ["psd-mismatch"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run.csv --target y", "no channel 'y'"),
        ("run.csv --target x --signals s1,s9", "no channel 's9'"),
        ("run.csv --target x --band 0.1 0.1001", "frequency bins"),
        ("run.csv --target x --band 0.3 0.1", "low < high"),
        ("short.csv --target x", "too little data"),
        ("flat.csv --target x --signals s1", "'s1' is constant"),
        ("none.csv --target x", "cannot open"),
        ("run.csv --target x --statistic f", "needs --psd"),
        ("run.csv --target x --psd run.csv", "would ignore --psd"),
        ("run.csv --target x --share-delay s1", "two or more"),
        ("run.csv --target x --out run.csv", "cannot write"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(capsys, run_csv, arguments, words):
    write_csv("short.csv", recording(samples=90))
    write_csv("flat.csv", changed(recording(), s1=np.ones(4096)))
    status, out, err = command(capsys, "fit", *arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_a_run_that_does_not_converge_exits_with_3(capsys, run_csv):
    status, out, err = command(capsys, "fit", run_csv, "--target", "x", "--max-evaluations", 500)
    assert status == 3
    assert "NOT CONVERGED" in out
    assert err.count("not-converged") == 1


def test_odd_names_stay_text_in_every_output(capsys, tmp_path):
    names = {"x": "=1+1", "s1": "a/b, $x^$", "s2": "<script>_\\$"}
    data = recording()
    write_csv(tmp_path / "odd.csv", btm.Recording({names[n]: data[n] for n in names}, 1.0))
    signals = f"{names['s1']},{names['s2']}"
    record = fitted(
        capsys, tmp_path / "odd.csv", "--target", "=1+1", "--signals", signals, "--out", tmp_path
    )
    assert list(record["signals"]) == [names["s1"], names["s2"]]
    loaded = btm.load(tmp_path / "posterior.nc")
    assert names["s1"] in loaded.summary()
    assert list(loaded.to_arviz().posterior["signal"].values) == list(record["signals"])
    model = btm.Model(btm.read(tmp_path / "odd.csv"), "=1+1")
    views = [thing._repr_html_() for thing in (loaded, model, model.recordings[0])]
    for page in [(tmp_path / "report.html").read_text(), *views]:
        assert "<script>" not in page
        assert "&lt;script&gt;" in page
    with open(tmp_path / "residual.csv") as file:
        assert next(csv.reader(file))[1] == "'=1+1"
    assert btm.read(tmp_path / "residual.csv").names == ["=1+1"]


def test_the_command_that_simulate_suggests_recovers_its_truth(capsys, tmp_path):
    made = ["simulate", "generic", "--samples", 5000, "--out", tmp_path / "a b.csv", "--json"]
    simulated = json.loads(command(capsys, *made)[1])
    record = fitted(capsys, *shlex.split(simulated["fit"])[2:])
    for name, truth in simulated["truth"].items():
        for kind, value in truth.items():
            found = record["signals"][name][kind]
            assert abs(found["mean"] - value) < 4 * found["sd"]


def test_the_generic_demo_sets_truth_beside_estimate(capsys):
    status, out, _ = command(capsys, "demo", "generic")
    pulls = [
        float(line.split()[-1])
        for line in out.splitlines()
        if line.startswith(("amplitude[", "delay["))
    ]
    assert (status, len(pulls)) == (0, 6)
    assert np.abs(pulls).max() < 4


def test_the_options_for_reading_reach_the_psd_file(capsys, run_csv, tmp_path):
    noise = recording([], [], seed=3)["x"]
    rows = [f"{k},{'OVER' if k == 7 else value}" for k, value in enumerate(noise.tolist())]
    (tmp_path / "quiet.csv").write_text("\n".join(["time,x", *rows, ""]))
    arguments = [run_csv, "--target", "x", "--statistic", "f", "--psd", "quiet.csv"]
    assert "--missing" in command(capsys, "fit", *arguments)[2]
    assert fitted(capsys, *arguments, "--missing", "OVER")["warnings"] == []
