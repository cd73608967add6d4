import argparse
import json

import pytest

from bayes_tm.cli import info

TABLE = "time [ms];=x/<y>$ [µm];F\n0;1,5;2\n100;;3\n200;-4;4\n500;2;5\n600;0;6\n"


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *words):
        (tmp_path / "a.csv").write_text(content, encoding="utf-8")
        parser = argparse.ArgumentParser()
        info.add_arguments(parser)
        assert info.run(parser.parse_args([str(tmp_path / "a.csv"), *words])) == 0
        return capsys.readouterr()

    return run


def test_the_page_shows_what_was_understood(run):
    out, err = run(TABLE)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert lines[1:] == [
        "read as text in utf-8, separated by semicolons, data from line 2",
        "decimal commas",
        "time from 'time [ms]', in ms",
        "rate 10 Hz, a sample every 0.1 s",
        "span 0 to 0.6 s: 7 samples, 0.7 s",
        "gaps 0.1 to 0.1 s: 1 sample(s)",
        "0.3 to 0.4 s: 2 sample(s)",
        "",
        "channel unit missing min max",
        "=x/<y>$ µm 3 -4 2",
        "F - 2 2 6",
    ]
    assert err.count("[data-dropped]") == 2


def test_json(run):
    (facts,) = json.loads(run(TABLE, "--json").out)["recordings"]
    assert (facts["fs"], facts["samples"], facts["stop"]) == (10, 7, 0.6)
    assert facts["channels"][0] == {
        "name": "=x/<y>$",
        "unit": "µm",
        "missing": 3,
        "min": -4,
        "max": 2,
    }
    assert facts["gaps"][1] == {"start": 0.3, "stop": 0.4, "samples": 2}
    assert [w["details"]["count"] for w in facts["warnings"]] == [1, 2]


def test_a_channel_with_no_sample(run):
    (facts,) = json.loads(run("t,x,y\n0,NaN,1\n1,NaN,2\n", "--json").out)["recordings"]
    assert facts["channels"][0]["min"] is None


def test_a_name_cannot_steer_the_terminal(run):
    assert r"x\x1b[2J" in run("t,x\x1b[2J\n" + "".join(f"{k},1\n" for k in range(30))).out


def test_a_file_with_dates_is_shown_in_dates(run):
    content = "time,x\n" + "".join(f"2024-01-31 12:00:{k:02},1\n" for k in (0, 1, 2, 5, 6, 7))
    page = " ".join(run(content).out.split())
    assert "assumed the dates are UTC" in page
    assert "span 2024-01-31T12:00:00Z to 2024-01-31T12:00:07Z: 8 samples" in page
    assert "gaps 2024-01-31T12:00:03Z to 2024-01-31T12:00:04Z" in page
    (facts,) = json.loads(run(content, "--json").out)["recordings"]
    assert (facts["dated"], facts["start"]) == (True, 1706702400)
