import json

import numpy as np
import pandas as pd
import pytest

import bayes_tm as btm
from bayes_tm.cli.main import main
from bayes_tm.data.write import write_csv


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A run and a quiet run of ``x = 2 s(t - 1) + n``, where the PSD of ``n`` is 2."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    for name in ("run.csv", "quiet.csv"):
        s = rng.standard_normal(4001)
        write_csv(name, btm.Recording({"x": 2 * s[:-1] + rng.standard_normal(4000), "s": s[1:]}, 1))
    (tmp_path / "psd.csv").write_text("frequency,psd\n1e-5,200\n1,200\n")


def test_with_no_file_it_prints_table_one(capsys):
    assert main(["compare", "--forms", "paper", "--optimiser", "paper"]) == 0
    printed = capsys.readouterr()
    assert printed.out.count("Φ (paper)") == 2
    assert "conjugate gradient" in printed.out
    assert "[psd-mismatch]" in printed.err


def test_a_users_files(files, capsys):
    """A PSD 100 times too high gives errors 10 times too wide. Pulls are held to 4."""
    options = ["--target", "x", "--quiet", "quiet.csv", "--psd", "psd.csv", "--out", "out"]
    assert main(["compare", "run.csv", *options, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert "truth" not in record
    for fit in record["columns"]:
        assert np.abs((np.array(fit["values"]) - [2, 1]) / fit["errors"]).max() < 4
        expected = (10 if fit["psd"] == "assumed" else 1) * np.array(
            record["columns"][-1]["errors"]
        )
        np.testing.assert_allclose(fit["errors"], expected, rtol=0.1, atol=0)
    assert len(pd.read_csv("out/comparison.csv")) == 6 * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run.csv"], "--target is missing"),
        (["--max-delay", "0"], "--max-delay applies to a file"),
        (["--coupling", "smooth"], "--coupling applies to a file"),
        (["--quiet", "quiet.csv"], "--quiet applies to a file"),
        (["run.csv", "--target", "x", "--quiet", "absent.csv"], "absent.csv"),
        (["run.csv", "--target", "x", "--signals", ""], "no free amplitude"),
    ],
)
def test_bad_input_is_named(files, capsys, arguments, message):
    assert main(["compare", *arguments]) == 2
    assert message in capsys.readouterr().err
