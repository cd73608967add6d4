"""Each complaint that suggests a flag or a value goes away when the advice is followed."""

import argparse
import ast
import io
import re
import shlex
import zipfile
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest

import bayes_tm
from bayes_tm import InputError, as_recording
from bayes_tm.cli.inputs import add_input_arguments, load_recordings
from bayes_tm.data import limits

T = np.arange(600) / 10
X = np.sin(T).round(4)
NO_TIME = "--no-time --fs 10"


def table(header, *columns, mark=","):
    rows = (mark.join(map(str, row)) for row in zip(*columns, strict=False))
    return "\n".join([header, *rows, ""])


def arrays(**named):
    np.savez(stream := io.BytesIO(), **named)
    return stream.getvalue()


def hdf5(**named):
    """Each value is an array, or an array and its attributes."""
    with h5py.File(stream := io.BytesIO(), "w") as file:
        for name, value in named.items():
            file[name], attributes = value if isinstance(value, tuple) else (value, {})
            file[name].attrs.update(attributes)
    return stream.getvalue()


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def two_sheets(path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
        for name in ("one", "two"):
            pd.DataFrame({"time": T[:60], "x": X[:60]}).to_excel(book, sheet_name=name, index=False)
    path.with_suffix(".xlsx").rename(path)


def two_matlab_tables(path):
    frame = pd.DataFrame({"time": T, "x": X})
    matlab = path.with_suffix(".mat")
    pytest.importorskip("matio").save_to_mat(
        str(matlab), {"one": frame, "two": frame}, version="v7"
    )
    matlab.rename(path)


def stepping_traces(path):
    obspy = pytest.importorskip("obspy")
    headers = [{"delta": 0.1, "starttime": obspy.UTCDateTime(9.03 * k)} for k in range(9)]
    obspy.Stream([obspy.Trace(X[:50], h) for h in headers]).write(str(path), "MSEED")


def labview(delta):
    head = f"LabVIEW Measurement\t\n***End_of_Header***\nChannels\t1\nDelta_X\t{delta}\n"
    return head + table("***End_of_Header***\nX_Value\tx", [""] * 50, X, mark="\t")


@dataclass
class Case:
    """Files, the words that draw a complaint, and each set of words that it advises instead."""

    complaint: str
    files: object
    remedies: list[str]
    words: str = ""
    memory: int | None = None


PLAIN = table("time,x", T, X)
UNDATED = table("time,x", [f"01/02/2024 00:00:{k:02}" for k in range(9)], X)
WORDY = table("time,x,y", T, X, ["OVER", *X[1:]])
SHIFTED = np.r_[T[:40], T[40] + 0.037, T[41:]]
CASES = [
    Case(
        "decimal mark or grouped",
        "time\tx\n0\t1,234\n1\t12,500\n2\t999\n",
        ["--decimal .", "--decimal ,"],
    ),
    Case(
        "two integers or one",
        "1,5\n2,25\n7,5\n",
        ["--fs 1 --decimal .", "--fs 1 --decimal ,"],
        "--fs 1",
    ),
    Case("is not a number", WORDY, ["--missing OVER", "--channels x"]),
    Case("is not a number", "t;x\n0;1,5\n1;2,5\n2;3\n3;4\n4;5\n", ["--decimal ,"], "--decimal ."),
    Case("is not a number", [WORDY, table("time,z", T, X)], ["--join --channels x,z"], "--join"),
    Case("Western code page", "time,сила\n0,1\n1,2\n".encode("cp1251"), ["--encoding cp1251"]),
    Case(
        "hours and minutes, or",
        table("time,x", ["10:01", "10:02", "10:03"], X),
        ["--time-unit min", "--time-unit s"],
    ),
    Case("is in doubt", table("time (s since 01/02/2020),x", T, X), ["--time-unit s"]),
    Case(
        "in the order of the others",
        table("time,x", ["01.13.2024", "01.14.2024"], X),
        ["--date-order mdy"],
    ),
    Case(
        "day or its month first",
        table("time,x", ["01/01/2024", "01/03/2024", "01/05/2024"], X),
        ["--date-order mdy"],
    ),
    Case("To keep it", UNDATED, ["--date-order dmy", "--date-order mdy"]),
    Case("joining needs it", [UNDATED, UNDATED], ["--join --date-order dmy"], "--join"),
    Case("known to be the time", table("tick,x", T, X), ["--time tick", "--fs 10"]),
    Case("known to be the time", [table("tick,x", T, X), PLAIN], ["--time tick"]),
    Case("known to be the time", [table("y", X), PLAIN], ["--fs 5"]),
    Case("the sampling rate is needed", PLAIN, [NO_TIME], "--no-time"),
    Case("unknown unit 'ticks'", table("time [ticks],x", T, X), ["--time-unit ms", NO_TIME]),
    Case(
        "looks like milli",
        table("time,x", 17 * 10**11 + 100 * np.arange(50), X),
        ["--time-unit ms"],
    ),
    Case("looks like days", table("time,x", 45000 + np.arange(99) / 1440, X), ["--time-unit days"]),
    Case(
        "taken to be in seconds",
        table("time,x", 10**5 * np.arange(50), X),
        ["--time-unit us", "--time-unit s"],
    ),
    Case("too often to resample", stepping_traces, [NO_TIME]),
    Case(
        "of several sensors",
        table("time,sensor,x", np.arange(600) // 2, [1, 2] * 300, X),
        ["--fs 2"],
    ),
    Case("one row gives no", "time,x\n0,1.5\n", ["--fs 10"]),
    Case(
        "the times give 10 Hz",
        PLAIN,
        ["", "--fs 10000 --time-unit ms", "--fs 10000 --no-time"],
        "--fs 10000",
    ),
    Case("is repeated", table("time,x", np.r_[T[:40], T[39:]], X), [NO_TIME]),
    Case("is irregular", table("time,x", SHIFTED, X), [NO_TIME]),
    Case("fit both", table("time,x", np.round(np.arange(600) / 80, 2), X), ["--fs 80", "--fs 100"]),
    Case(
        "row numbers in",
        table("index,x", np.delete(np.arange(50), 9), X),
        ["--fs 1 --channels x"],
        "--fs 1",
    ),
    Case(
        "could go with any", table("t_x,x,t_y,y,z", T, X, T, X, X), ["--time t_x", "--channels x,y"]
    ),
    Case(
        "clocks of their own", arrays(t_x=T, x=X, t_y=T + 99, y=X), ["--channels x", "--channels y"]
    ),
    Case("differ in length", arrays(x=X, y=X[:-1], fs=1), ["--channels y"]),
    Case("the data state 10 Hz", arrays(x=X, fs=10), ["", "--fs 5 --no-time"], "--fs 5"),
    Case("unknown unit 'rpm'", hdf5(x=X, fs=(3, {"units": "rpm"})), [NO_TIME]),
    Case(
        "360_day",
        hdf5(x=X, time=(T, {"units": "days since 2020-01-01", "calendar": "360_day"})),
        [NO_TIME],
    ),
    Case("2 data files", zipped(a=PLAIN, b=PLAIN), ["--sheet b"]),
    Case("all hold numbers", two_sheets, ["--sheet two"]),
    Case("holds the tables", two_matlab_tables, ["--sheet two"]),
    Case("Delta_X is '0'", labview(0), [NO_TIME]),
    Case("Delta_X of 1", labview(1), ["--fs 1", "--fs 250"]),
    Case(
        "GB of memory",
        hdf5(fs=1, **{f"c{k}": np.zeros(10**4) for k in range(20)}),
        ["--channels c1,c2"],
        memory=10**6,
    ),
    Case("too short to decimate", PLAIN, ["--decimate 2"], "--decimate 50"),
    Case("whole number from 1", PLAIN, ["--decimate 1"], "--decimate 0"),
    Case(
        "Did you mean 'force'", table("time,force", T, X), ["--channels force"], "--channels froce"
    ),
    Case("match the case", table("time,ab,AB", T, X, X), ["--channels AB"], "--channels Ab"),
    Case("then a later stop", PLAIN, ["--exclude 5 9"], "--exclude 9 5"),
    Case("outside the data: 0 to 59.9 s", PLAIN, ["--exclude 50 59.9"], "--exclude 70 80"),
    Case(
        "time unit 'weeks'",
        PLAIN,
        [f"--time-unit {u}" for u in ("ns", "us", "ms", "s", "min", "h", "days")],
        "--time-unit weeks",
    ),
    Case("encoding 'hex'", PLAIN, ["--encoding utf-8", "--encoding cp1251"], "--encoding hex"),
]


def complaints(case, words, folder, monkeypatch):
    """Return the refusal, or else the warnings, and whether the files were read."""
    paths = []
    for k, content in enumerate(case.files if isinstance(case.files, list) else [case.files]):
        paths.append(path := folder / f"file{k}")
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
    parser = argparse.ArgumentParser()
    add_input_arguments(parser)
    monkeypatch.setattr(limits, "free_memory", lambda: case.memory)
    try:
        recordings = load_recordings(parser.parse_args([*map(str, paths), *shlex.split(words)]))
    except InputError as error:
        return str(error), False
    return " ".join(w.message for r in recordings for w in r.warnings), True


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.complaint)
def test_following_the_advice_ends_the_complaint(case, tmp_path, monkeypatch):
    told = complaints(case, case.words, tmp_path, monkeypatch)[0]
    assert case.complaint in told
    for remedy in case.remedies:
        added = set(re.findall(r"--[a-z-]+", remedy)) - set(case.words.split())
        assert all(flag in told for flag in added), "the remedy is not the one that was advised"
        after, was_read = complaints(case, remedy, tmp_path, monkeypatch)
        assert was_read, after
        assert case.complaint not in after


def advice_in_the_source():
    """Yield a pattern for each message in the readers that names an option."""
    for path in (Path(bayes_tm.__file__).parent / "data").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.JoinedStr) and re.search(
                r"{option\(|{IGNORE", ast.unparse(node)
            ):
                parts = (getattr(part, "value", None) for part in node.values)
                yield ".*".join(re.escape(part) for part in parts if isinstance(part, str))


def test_the_table_holds_every_message_that_names_an_option(tmp_path, monkeypatch):
    told = [complaints(case, case.words, tmp_path, monkeypatch)[0] for case in CASES]
    told.append(ltpda_without_a_rate()[0])
    patterns = list(advice_in_the_source())
    assert len(patterns) > 20
    assert [p for p in patterns if not any(re.search(p, text) for text in told)] == []


def ltpda_without_a_rate():
    """Return the refusal, and what the advice gives. Only MATLAB can write such a file."""
    from bayes_tm.data.formats.ltpda import from_objects
    from bayes_tm.data.options import Options

    start = SimpleNamespace(properties={"utc_epoch_milli": 0})
    fields = {"x": [], "xunits": "s", "y": X, "yunits": "m", "fs": np.nan, "t0": start}
    data = SimpleNamespace(classname="tsdata", properties=fields)
    objects = {"x": SimpleNamespace(properties={"data": data})}
    with pytest.raises(InputError) as caught:
        from_objects(objects, Options())
    return str(caught.value), from_objects(objects, Options(10, False))


def test_ltpda_advice():
    told, data = ltpda_without_a_rate()
    assert ("--no-time" in told, data.fs) == (True, 10)


@pytest.mark.parametrize(
    ("columns", "remedy"),
    [
        ({"time": [0, 1, 2], "x": ["1,234", "12,500", "999"]}, {"decimal": ","}),
        ({"time": [0, 1, 2], "x": ["1.5", "OVER", "2"]}, {"missing": "OVER"}),
        ({"time": ["01/01/2024", "01/03/2024", "01/05/2024"], "x": X[:3]}, {"date_order": "mdy"}),
    ],
)
def test_keywords_that_are_advised_exist_for_data_in_memory(columns, remedy):
    with pytest.raises(InputError, match=f"{next(iter(remedy))}="):
        as_recording(pd.DataFrame(columns))
    assert as_recording(pd.DataFrame(columns), **remedy).names == ["x"]


def test_an_order_of_dates_is_not_advised_where_neither_helps(load):
    with pytest.raises(InputError, match=r"Correct it\.$"):
        load(table("time,x", ["13/01/2024", "01/14/2024"], X))
