"""Text as instruments write it: what a preamble states, counters, and a second table."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bayes_tm import InputError, read

X, S = np.random.default_rng(0).normal(size=(2, 120)).round(3)
MAY = 1746057600


def rows(spelling, first=0):
    lines = (
        spelling.format(k=k + first, m=k // 60, sec=k % 60, x=x, s=s)
        for k, (x, s) in enumerate(zip(X, S, strict=True))
    )
    return "\n".join(lines) + "\n"


IAGA = "".join(
    f" {line:68}|\n"
    for line in ("Format                 IAGA-2002", "Digital Sampling       0.01 second", "# 5 m")
)
IAGA += "DATE       TIME         DOY     ABCH      ABCD      ABCF   |\n"
IAGA += rows("2025-05-01 00:{m:02}:{sec:02}.000 121 {x:10.3f}{s:10.3f}  88888.00")
TSOFT = (
    "[TSF-file] v01.0\n\n[UNDETVAL] 9999.999\n[TIMEFORMAT] {}\n[INCREMENT] 1\n\n[CHANNELS]\n"
    "  Site A:meter, new:x\n  Site A:meter:s\n\n[UNITS]\n  nm/s2\n  hPa\n\n[LATITUDE]\n 47.9\n"
    "[COMMENT]\n1 2 3 4 5 6 7 8\n\n[DATA]\n"
)
TOA5 = '"TOA5","mast","CR1000","1","CR1000.Std.32","CPU:a.CR1","1","fast"\n'
LAYOUTS = {
    "iaga": (IAGA, {"ABCH": "nT", "ABCD": "arcmin"}, 1, MAY),
    "tsoft": (
        TSOFT.format("DATETIME") + rows("2025 05 01  00 {m:02} {sec:02} {x} {s}"),
        {"x": "nm/s2", "s": "hPa"}, 1, MAY,
    ),
    "tsoft with milliseconds": (
        TSOFT.format("DATETIMEFRAC") + rows("2025 05 01  00 {m:02} {sec:02} 500 {x} {s}"),
        {"x": "nm/s2", "s": "hPa"}, 1, MAY + 0.5,
    ),
    "toa5": (
        TOA5 + '"TIMESTAMP","RECORD","x","s"\n"TS","RN","m","hPa"\n"","","Avg","Smp"\n'
        + rows('"2025-05-01 00:{m:02}:{sec:02}",{k},{x},{s}', 458),
        {"x": "m", "s": "hPa"}, 1, MAY,
    ),
    "rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.000000e-03,1.000000e-06\n"
        + rows("{k},{x},{s},"),
        {"CH1": "Volt", "CH2": "Volt"}, 1e6, -1e-3,
    ),
    "rigol from a later sample": (
        "X,CH1,CH2,Start,Increment,\nSequence,VOLT,VOLT,-1.0e+00,2.5e-01,\n"
        + rows("{k},{x},{s},", 22),
        {"CH1": "VOLT", "CH2": "VOLT"}, 4, 4.5,
    ),
    "rigol with its timing in the header": (
        "CH1V,CH2V,t0 =-5.000000e-04, tInc = 1.000000e-06,\n" + rows("{x},{s},,"),
        {"CH1V": "", "CH2V": ""}, 1e6, -5e-4,
    ),
    "keysight": (
        "x-axis,1,2\nsecond,Volt,Volt\n"
        + "".join(f"{-0.025 + k * 2.5e-5:.2E},{X[k]},{S[k]}\n" for k in range(120)),
        {"1": "Volt", "2": "Volt"}, 4e4, -0.025,
    ),
    "comments": (
        "# Sample rate: 2 kHz\n# columns: x, s\n# units: m, N\n" + rows("{x} {s}"),
        {"x": "m", "s": "N"}, 2000, 0,
    ),
    "cells": (
        "Model;DS9\nSample Interval (ms);0,5\n\nx;s\n" + rows("{x};{s}").replace(".", ","),
        {"x": "", "s": ""}, 2000, 0,
    ),
    "a rate that the times overrule": (
        "fs = 1000\ntime,x,s\n" + rows("{k},{x},{s}"), {"x": "", "s": ""}, 1, 0,
    ),
    "a counter": ("time,x,packet_no,s\n" + rows("{k},{x},{sec},{s}"), {"x": "", "s": ""}, 1, 0),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_names_units_rate_and_start(load, name, ending):
    content, units, fs, start = LAYOUTS[name]
    data = load(content.replace("\n", ending))
    assert (data.units, data.fs, data.start) == (units, fs, start)
    assert_array_equal([data[channel] for channel in units], [X, S])
    assert [w.details["names"] for w in data.warnings] == [["ABCF [nT]"]] * (name == "iaga")
    last = list(units)[-1]
    alone = load(content, channels=[last])
    assert (alone.names, alone.fs, alone.start) == ([last], fs, start)


@pytest.mark.parametrize(
    ("content", "marker"),
    [
        (IAGA, "99999.00"),
        (LAYOUTS["tsoft"][0], "9999.999"),
        ("Missing value: -999\ntime,x,s\n" + rows("{k},{x},{s}"), "-999.0"),
    ],
    ids=["iaga", "tsoft", "plain"],
)
def test_a_stated_marker_is_a_gap(load, content, marker):
    data = load(content.replace(f"{X[7]}", marker))
    assert np.flatnonzero(np.isnan(data[data.names[0]])).tolist() == [7]


def test_tsoft_data_may_come_in_blocks(load):
    content = LAYOUTS["tsoft"][0].replace("2025 05 01  00 01 00", "\n[DATA]\n2025 05 01  00 01 00")
    assert_array_equal(load(content)["x"], X)


def test_a_list_of_channels_must_fit_the_rows(load):
    with pytest.raises(InputError, match="lists 1 channel"):
        load(LAYOUTS["tsoft"][0].replace("  Site A:meter:s\n", ""))


def test_a_logger_without_stamps_is_checked_by_its_counter(load):
    content = TOA5 + '"RECORD","x","s"\n"RN","m","hPa"\n"","Avg","Smp"\n' + rows("{k},{x},{s}")
    assert load(content, fs=1).units == {"x": "m", "s": "hPa"}
    with pytest.raises(InputError, match="go from 6 to 8"):
        load(content.replace(f"7,{X[7]},{S[7]}\n", ""), fs=1)


@pytest.mark.parametrize("length", [10, 100, 4000])
@pytest.mark.parametrize("header", ["time,x,s,heat", "time,a,b", "time,a"])
def test_a_second_table_is_named_with_its_line(load, length, header):
    first = "".join(f"{k},1.5,2.5\n" for k in range(length))
    second = "".join(f"{length + k}" + ",0.5" * header.count(",") + "\n" for k in range(60))
    told = rf"two tables: one of 'time', 'x', 's' from line 3, .* from line {length + 5}\."
    with pytest.raises(InputError, match=told):
        load(f"EXPORT\n\ntime,x,s\n{first}\n{header}\n{second}")


@pytest.mark.parametrize("preamble", ["Model,X1\n3\n1,2\n", "Run\n2020-01-01,12:00:00\nGain,2\n\n"])
@pytest.mark.parametrize("between", ["", "\nTable 2\n", "\nDevice,ABC\nGain,2\n"])
@pytest.mark.parametrize("header", ["time,a", "freq,psd"])
@pytest.mark.parametrize("mark", [",", " "])
def test_a_preamble_is_not_taken_for_one_of_two_tables(load, preamble, between, header, mark):
    first = f"{preamble}time,x,s\ns,m,m\n" + "".join(f"{k},1.5,2.5\n" for k in range(10))
    second = f"{header}\n" + "".join(f"{k},0.5\n" for k in range(60))
    lines = preamble.count("\n") + 1, (first + between).count("\n") + 1
    told = "two tables: one of 'time', 'x', 's' from line {}, .* from line {}. Save each".format(
        *lines
    )
    with pytest.raises(InputError, match=told):
        load((first + between + second).replace(",", mark))
    assert load(first.replace(",", mark)).names == ["x", "s"]


def test_a_row_of_words_is_not_a_second_table(load):
    with pytest.raises(InputError, match="'OVER' at line 8"):
        load("time,x\n" + "".join("OVER,ERR\n" if k == 6 else f"{k},1.5\n" for k in range(20)))


@pytest.mark.parametrize(
    ("comments", "name"),
    [
        ("# a clock against a maser\n# data interval 0.5 s\n#", "col1"),
        ("# Sampling interval is 500 ms.\n# phase [s]", "phase"),
        ("% sampled at 2 Hz\n% Input 1 Phase", "Input 1 Phase"),
        ("# tau0 = 0.5\n# operator: me", "col1"),
        ("# sampled every 0.5 seconds\n# counted by the new counter", "col1"),
    ],
)
def test_comments_may_state_the_step_and_are_no_name(load, comments, name):
    data = load(comments + "\n" + rows("{x}"))
    assert (data.names, data.fs) == ([name], 2)


@pytest.mark.parametrize("comment", ["sample rate 2", "dt was 0.5 s", "increment 5 V"])
def test_a_comment_that_only_resembles_a_step_states_none(load, comment):
    with pytest.raises(InputError, match="--fs"):
        load(f"# {comment}\n" + rows("{x}"))


def test_a_unit_labels_a_channel_that_states_none(load):
    content = "time,x,s [V]\n" + rows("{k},{x},{s}")
    assert load(content, units={"X": "m", "s": "volts"}).units == {"x": "m", "s": "volts"}
    with pytest.raises(InputError, match="'s' is in 'V', not 'mV'"):
        load(content, units={"s": "mV"})


def test_observatory_files(outside_data):
    whole = read(outside_data / "formats/iaga2002.sec")
    assert whole.units == dict.fromkeys(["BOUH", "BOUE", "BOUZ", "BOUF"], "nT")
    assert (whole.fs, whole.start, whole["BOUF"][0], whole.warnings) == (
        1,
        1577836800,
        51815.05,
        (),
    )
    broken = read(outside_data / "formats/iaga2002_missing.min")
    assert broken.names == ["BOUMDT", "BOUMSQ", "BOUMSV", "BOUMSS"]
    assert np.isnan(broken["BOUMDT"][10]) and np.nanmax(broken["BOUMDT"]) < 100
