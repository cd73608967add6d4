"""What --psd makes of a file, beside the options that the data need."""

from pathlib import Path

import numpy as np
import pytest

from bayes_tm import FStatistic, InputError, Model, Recording
from bayes_tm.cli.main import build_parser
from bayes_tm.cli.options import job_of
from bayes_tm.cli.output import print_warnings
from bayes_tm.inference.job.psd_file import read_psd


@pytest.fixture
def psd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def psd(text, *options):
        Path("psd.csv").write_text(text)
        arguments = ["fit", "run.csv", "--target", "x", "--psd", "psd.csv", *options]
        found, lost = read_psd("psd.csv", job_of(build_parser().parse_args(arguments)).doubts)
        print_warnings(lost)
        return found

    return psd


@pytest.mark.parametrize("options", [("--decimal", ","), ("--missing", "0"), ("--time", "t")])
def test_the_options_of_the_data_do_not_change_a_table(psd, options):
    assert psd("frequency,psd\n0,2.125\n1,3.125\n", *options).tolist() == [[0, 1], [2.125, 3.125]]


def test_a_table_takes_an_option_that_it_needs(psd):
    table = psd("frequency\tpsd\n0\t2,125\n1\t3,125\n", "--decimal", ",")
    assert table[1].tolist() == [2.125, 3.125]


def test_rows_may_repeat_and_come_in_any_order(psd):
    assert psd("f,asd\n0.5,3\n0.1,2\n0.5,3\n").tolist() == [[0.1, 0.5, 0.5], [4, 9, 9]]


def test_a_negative_asd_is_refused_rather_than_squared(psd):
    table = psd("f,asd\n0.0001,-20\n0.5,-30\n")
    x, s = np.random.default_rng(0).normal(size=(2, 2000))
    with pytest.raises(InputError, match="must be positive"):
        FStatistic(Model(Recording({"x": x, "s": s}, 1.0), "x"), table)


def test_a_row_that_is_left_out_is_told(psd, capsys):
    psd("frequency,psd\n1e-4,2e-26\n1e-2,2e-28\n0.5,2e-9")
    assert "line 4 was left out" in capsys.readouterr().err


def test_a_recording_with_row_numbers_and_a_gap(psd):
    rows = "".join(f"{k},{k}.0,{(-1) ** k}.5\n" for k in range(30) if k != 9)
    noise = psd(f",time,x\n{rows}")
    assert isinstance(noise, Recording)
    assert np.flatnonzero(np.isnan(noise["x"])).tolist() == [9]
