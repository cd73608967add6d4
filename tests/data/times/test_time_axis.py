"""Rates, starts and gaps, from every way of writing the time."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bayes_tm import InputError
from bayes_tm.data import as_recording


def table(header, stamps):
    return f"{header};x\n" + "".join(f"{t};{(-1) ** k * k}\n" for k, t in enumerate(stamps))


def timed(stamps, **options):
    return as_recording({"time": np.array(stamps), "x": np.arange(len(stamps))}, **options)


def test_gps_seconds_give_the_exact_rate(load):
    for spelling in ("{!r}", "{:.3f}"):
        data = load(
            table("GPS time", [spelling.format(1337089517.154 + k / 100) for k in range(999)])
        )
        assert (data.fs, data.start, len(data), data.warnings) == (100, 1337089517.154, 999, ())


@pytest.mark.parametrize(
    ("fs", "spelling"),
    [(256, ".3f"), (1024, ".4f"), (3, ".2f"), (30, ".2f"), (64, ".2f"), (512, ".6g"), (0.3, ".0f")],
)
def test_rounded_stamps_are_not_irregular(load, fs, spelling):
    data = load(table("t", [format(k / fs, spelling) for k in range(6000)]))
    assert (data.fs, data.start, len(data), data.warnings) == (fs, 0, 6000, ())


def test_single_precision_stamps():
    data = timed((np.arange(200_000) / 100).astype(np.float32))
    assert (data.fs, len(data)) == (100, 200_000)


def test_a_rate_just_off_a_round_one_is_kept():
    assert_allclose(timed(np.round(np.arange(400_000) / 40.000016, 3)).fs, 40.000016, rtol=5e-8)


def test_rounding_that_looks_like_missing_rows_is_asked_about():
    stamps = np.round(np.arange(800) / 80, 2)
    with pytest.raises(InputError, match=r"fit both .* 100 Hz"):
        timed(stamps)
    assert len(timed(stamps, fs=80)) == 800
    assert len(timed(stamps, fs=100)) == 1000


@given(
    fs=st.floats(1e-3, 1e4),
    start=st.sampled_from([0.0, -17.25, 1.3e9]),
    seed=st.integers(0, 999),
    jitter=st.sampled_from([0, 0.04]),
)
def test_rows_find_their_places_across_gaps(fs, start, seed, jitter):
    rng = np.random.default_rng(seed)
    rows = np.cumsum(np.where(rng.random(2000) < 0.01, rng.integers(2, 300, 2000), 1))
    rows -= rows[0]
    data = timed(start + (rows + rng.uniform(-jitter, jitter, 2000)) / fs)
    assert_array_equal(np.flatnonzero(~np.isnan(data["x"])), rows)
    assert_allclose(data.fs, fs, rtol=1e-5)
    assert data.warnings[0].details["count"] == rows[-1] + 1 - 2000


@pytest.mark.parametrize(
    ("header", "step", "fs"),
    [
        ("time [ms]", 100, 10),
        ("t_ms", 100, 10),
        ("TimeMs", 100, 10),
        ("Time(us)", 50, 20000),
        ("time/µs", 50, 20000),
        ("Zeit in min", 0.5, 1 / 30),
        ("Elapsed time (h)", 0.25, 1 / 900),
        ("time (days)", 1 / 1440, 1 / 60),
        ("MJD", 1 / 24, 1 / 3600),
        ("seconds", 2, 0.5),
        ("T", 2, 0.5),
    ],
)
def test_units_of_time(load, header, step, fs):
    assert_allclose(load(table(header, [k * step for k in range(50)])).fs, fs, rtol=1e-15)


@pytest.mark.parametrize(
    ("stamps", "unit", "fs"),
    [
        ([1700000000000 + 100 * k for k in range(99)], "ms", 10),
        ([45000 + k / 86400 for k in range(99)], "days", 1),
        ([45000 + k / 1440 for k in range(99)], "days", 1 / 60),
    ],
)
def test_counts_that_are_not_seconds_need_their_unit(load, stamps, unit, fs):
    with pytest.raises(InputError, match="--time-unit"):
        load(table("time", stamps))
    assert load(table("time", stamps), time_unit=unit).fs == fs


def test_a_matlab_datenum_is_not_taken_for_seconds():
    days = {"time": 738_000 + np.arange(5000) / 86400, "x": np.ones(5000)}
    with pytest.raises(InputError, match="MATLAB"):
        as_recording(days)
    assert as_recording(days, time_unit="days").fs == 1


@pytest.mark.parametrize(
    ("unit", "start"),
    [
        ("seconds since 2020-01-01", 1577836800 + 5),
        ("min since 2020-01-01 02:00:00+01:00", 1577836800 + 3600 + 300),
        ("seconds Since 2020-1-1 00:00:42.5 -6:00", 1577836800 + 6 * 3600 + 47.5),
        ("s from 20200101", 1577836800 + 5),
        ("s after 2020", 1577836800 + 5),
        ("s since 2020-01-01 UTC", 1577836800 + 5),
        ("s since trigger 2", 5),
    ],
)
def test_times_that_count_from_a_date(load, unit, start):
    assert load(f"time ({unit}),x\n5,1.5\n6,2.5\n7,0.5\n").start == start
    assert as_recording({f"time [{unit}]": np.arange(5, 8), "x": np.ones(3)}).start == start


@pytest.mark.parametrize("date", ["2020-01-01 00:00 CET", "01/02/2020"])
def test_an_origin_in_doubt_is_not_taken_for_zero(load, date):
    text = f"time (s since {date}),x\n5,1.5\n6,2.5\n7,0.5\n"
    with pytest.raises(InputError, match="in doubt"):
        load(text)
    assert load(text, time_unit="s").start == 5


def test_a_start_may_be_a_date():
    assert as_recording({"x": np.ones(3), "fs": 1, "t0": np.datetime64("2020")}).start == 1577836800


def test_a_file_with_no_usable_column_says_why():
    with pytest.raises(InputError, match="'x' is complex"):
        as_recording({"time": np.arange(5.0), "x": np.full(5, 1j)})


def test_integer_nanoseconds_keep_their_digits():
    data = timed(1_700_000_000_123_456_789 + 100 * np.arange(50), time_unit="ns")
    assert (data.fs, data.start) == (1e7, pytest.approx(1700000000.1234567, rel=1e-15))


def test_a_temperature_is_not_the_time(load):
    for header in ("T", "T [K]"):
        assert load(f"{header},x\n20.1,1\n20.0,2\n20.3,1\n", fs=2).names == ["T", "x"]
    assert load("time,T [K],t_1\n0,20,1\n1,21,2\n2,22,3\n").names == ["T", "t_1"]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y/%m/%d %H:%M:%S.%f+00:00",
        "%d.%m.%Y %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%d/%m/%y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%B %d, %Y %H:%M:%S.%f",
        "%d/%m/%Y;%H:%M:%S.%f",
    ],
)
def test_dates(load, spelling):
    first = dt.datetime(2016, 3, 1, 23, 59, 50, 250_000, dt.UTC)
    stamps = [(first + k * dt.timedelta(seconds=0.1)).strftime(spelling) for k in range(200)]
    data = load(table("Date;Time" if ";" in spelling else "when", stamps))
    assert (data.names, data.fs, data.start, len(data)) == (["x"], 10, first.timestamp(), 200)


def test_a_change_of_zone_is_no_gap(load):
    stamps = ["2024-03-31T01:58+01:00", "2024-03-31T01:59+01:00", "2024-03-31T03:00+02:00"]
    data = load(table("time", stamps))
    assert (len(data), data.start) == (3, dt.datetime.fromisoformat(stamps[0]).timestamp())


def test_a_date_in_doubt_is_not_guessed(load):
    content = table("time", [f"01/02/2024 00:10:0{k}" for k in range(5)])
    data = load(content)
    assert (data.fs, data.start) == (1, 600)
    assert "--date-order" in data.warnings[0].message
    for order, month, day in (("dmy", 2, 1), ("mdy", 1, 2)):
        start = dt.datetime(2024, month, day, 0, 10, tzinfo=dt.UTC).timestamp()
        assert load(content, date_order=order).start == start
    with pytest.raises(InputError, match="--date-order"):
        load(table("time", ["01/01/2024", "03/03/2024", "05/04/2024"]))


def test_clock_times(load):
    data = load(table("time", ["23:59:58", "23:59:59", "00:00:00", "00:00:01"]))
    assert (data.fs, data.start, len(data)) == (1, 86398, 4)
    short = table("time", ["10:01", "10:02", "10:03"])
    with pytest.raises(InputError, match="hours and minutes, or minutes and seconds"):
        load(short)
    assert (load(short, time_unit="s").fs, load(short, time_unit="min").fs) == (1, 1 / 60)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: np.r_[t[:40], t[41], t[40], t[42:]], "not sorted.* line 43"),
        (lambda t: t[::-1], "not sorted.* line 3"),
        (lambda t: np.r_[t[:40], t[39:]], "repeated at line 42"),
        (lambda t: np.r_[t[:40], t[40] + 0.037, t[41:]], "irregular.* line 42"),
        (lambda t: np.r_[t[:40], t[40] - 0.05, t[40:]], "irregular.* line 42"),
        (lambda t: t + 5.04 * (np.arange(500) // 40), "irregular.* line 42"),
        (lambda t: np.r_[t[:300], t[299] + 0.11 * np.arange(1, 200)], "irregular.* line 30[12]"),
        (lambda t: np.cumsum(np.random.default_rng(1).uniform(0.05, 0.15, 500)), "irregular"),
        (lambda t: np.r_[t, 1e9], "jumps.* line 502"),
    ],
)
def test_bad_times_are_named_with_their_line(load, change, message):
    content = table("time", np.round(change(np.arange(500) / 10), 6))
    with pytest.raises(InputError, match=message):
        load(content)
    assert load(content, time=False, fs=10).names == ["x"]


def test_a_stated_rate_must_agree_with_the_times(load):
    content = table("time", [k / 10 for k in range(50)])
    assert load(content, fs=10).fs == 10
    with pytest.raises(InputError, match="fs is 20 Hz, but the times give 10 Hz"):
        load(content, fs=20)


def test_a_time_column_under_another_name(load):
    content = table("clock_3", [k / 4 for k in range(50)])
    with pytest.raises(InputError, match="perhaps 'clock_3'"):
        load(content)
    assert load(content, time="Clock_3").fs == 4
    with pytest.raises(InputError, match="unknown unit 'ticks'"):
        load(table("time [ticks]", range(50)))


def test_a_fine_clock_stands_in_for_a_coarse_one(load):
    data = load(
        table("date;elapsed [s]", [f"2024-01-31 12:00:0{k // 4};{k / 4}" for k in range(30)])
    )
    assert (data.names, data.fs) == (["x"], 4)


@pytest.mark.parametrize(
    "options",
    [
        {"fs": 0},
        {"fs": np.nan},
        {"fs": "fast"},
        {"time": 3},
        {"time": False},
        {"time_unit": "weeks"},
        {"date_order": "ydm"},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"channels": []},
    ],
)
def test_bad_options(load, options):
    with pytest.raises(InputError, match=r"give|name"):
        load(table("time", range(5)), **options)
