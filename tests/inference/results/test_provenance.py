import hashlib
import json
import shutil
from pathlib import Path

import pytest
from builders import command, recording

import bayes_tm as btm
from bayes_tm.data import source
from bayes_tm.data.write import write_csv, write_table


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def fitted(data, **options):
    return btm.sample(btm.Phi(btm.Model(data, "x", **options)), seed=1, ess=200)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv("run.csv", recording())


def test_equal_runs_say_the_same_wherever_the_files_are(capsys):
    write_table("psd.csv", {"frequency": [1e-5, 1.0], "psd": [1.0, 1.0]})
    Path("there").mkdir()
    records = []
    for place in (".", "there"):
        line = f"fit {place}/run.csv --target x --seed 3 --statistic f --psd {place}/psd.csv"
        printed = command(capsys, *line.split(), "--exclude", 10, 20, "--fs", 1, "--json")[1]
        records.append(json.loads(printed)["provenance"])
        for name in ("run.csv", "psd.csv") if place == "." else ():
            shutil.copy(name, "there")
    assert records[0] == records[1]
    assert records[0]["inputs"] == [
        {
            "name": "run.csv",
            "sha256": sha256("run.csv"),
            "settings": {"fs": 1, "exclude": [[10, 20]]},
        },
        {"name": "psd.csv", "sha256": sha256("psd.csv"), "settings": {}},
    ]
    assert records[0]["recordings"] == [
        {"files": ["run.csv"], "fs": 1, "samples": 4096, "start": 0}
    ]
    assert (records[0]["release"], records[0]["settings"]["seed"]) == (btm.__version__, 3)


@pytest.mark.parametrize("robust", [False, True])
def test_a_recording_knows_its_files_through_every_step(robust):
    data = recording(samples=8192)
    write_csv("x.csv", data.select(["x"]))
    write_csv("s.csv", data.select(["s1", "s2"]))
    joined = btm.join([btm.read("x.csv").exclude(900, 901), btm.read("s.csv").select(["s1"])])
    result = fitted([btm.decimate(joined.with_units({"x": "m"}), 2), recording()], robust=robust)
    assert [one["files"] for one in result.provenance["recordings"]] == [["x.csv", "s.csv"], []]
    assert result.provenance["recordings"][0]["fs"] == 0.5
    result.save("fit.nc")
    assert btm.load("fit.nc").provenance == result.provenance
    assert str(Path.cwd()).encode() not in Path("fit.nc").read_bytes()


@pytest.mark.parametrize("large", [False, True])
def test_the_digest_is_never_that_of_other_bytes(large, monkeypatch):
    if large:
        monkeypatch.setattr(source, "_AT_ONCE", 0)
    data, then = btm.read("run.csv"), sha256("run.csv")
    assert fitted(data).provenance["inputs"][0]["sha256"] == then
    Path("run.csv").write_text("changed")
    assert fitted(data).provenance["inputs"][0]["sha256"] == (None if large else then)


def test_a_result_does_not_write_over_its_input():
    Path("out").mkdir()
    then = sha256(shutil.copy("run.csv", "out/residual.csv"))
    result = fitted(btm.read("out/residual.csv"))
    result.save("fit.nc")
    for found in (result, btm.load("fit.nc")):
        with pytest.raises(btm.InputError, match="Name another folder"):
            found.write("out")
        with pytest.raises(btm.InputError, match="Name another file"):
            found.save("out/residual.csv")
    assert {path.name: sha256(path) for path in Path("out").iterdir()} == {"residual.csv": then}


def test_the_first_format_tells_what_it_knows():
    found = btm.load(Path(__file__).parents[2] / "stored" / "result-format-1.nc").provenance
    assert (found["release"], found["inputs"]) == ("0.1.0", [])
    assert [one["samples"] for one in found["recordings"]] == [800, 600]
