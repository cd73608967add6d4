"""Zones, leap seconds, times in several columns, and units that had to be assumed."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_tm import InputError, as_recording, decimate, join, read
from bayes_tm.data.clock import date_text, seconds_of

NOON = dt.datetime(2025, 5, 1, 12, tzinfo=dt.UTC)


def table(header, stamps, mark=","):
    rows = [f"{stamp}{mark}{(k * 37) % 11 - 5.5}" for k, stamp in enumerate(stamps)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def minutes(spelling, count=90, first=NOON, step=60):
    return [f"{first + dt.timedelta(seconds=k * step):{spelling}}" for k in range(count)]


@pytest.mark.parametrize(
    ("header", "ahead"),
    [
        ("time [UTC],x", 0),
        ("time [UTC+2],x", 2),
        ("Time (GMT-05:30),x", -5.5),
        ('"Date Time, GMT-04:00",x', -4),
        ("time_utc+0100,x", 1),
        ("time (+02:00),x", 2),
        ("time CEST,x", 2),
        ("time [Europe/Berlin],x", 2),
        ("time,x\nUTC+2,m", 2),
        ("# Time zone: UTC-3\ntime,x", -3),
    ],
)
def test_a_zone_in_a_header_counts(load, header, ahead):
    data = load(table(header, minutes("%Y-%m-%d %H:%M:%S")))
    assert (data.names, data.start) == (["x"], NOON.timestamp() - 3600 * ahead)
    assert (data.clock.dated, data.clock.assumed) == (True, ())


def test_the_same_instants_in_two_zones_join(load):
    east = load(table("time [UTC+2],s", minutes("%F %T", first=NOON + dt.timedelta(hours=2))))
    both = join([load(table("time [UTC],x", minutes("%F %T"))), east])
    assert (len(both), both.warnings, both.clock.dated) == (90, (), True)


def test_a_zone_is_not_applied_twice(load):
    for spelling in ("%FT%TZ", "%FT%T+00:00"):
        assert load(table("time [CET],x", minutes(spelling))).start == NOON.timestamp()
    index = pd.date_range(NOON, periods=9, freq="s", name="time CET").tz_convert("Etc/GMT-1")
    assert as_recording(pd.DataFrame({"x": np.ones(9)}, index)).start == NOON.timestamp()


def test_a_zone_that_is_absent_or_in_doubt_is_said_to_be_assumed(load):
    plain = load(table("time,x", minutes("%F %T")))
    vague = load(table("time (IST),s", minutes("%F %T")))
    assert plain.clock.assumed == ("the dates are UTC",)
    assert [w.code for w in join([plain, vague]).warnings] == ["uncertain-clock"]


@pytest.mark.parametrize("first", ["2024-03-30 22:00", "2024-10-26 22:00"])
def test_a_place_keeps_its_summer_time(load, first):
    instants = pd.date_range(first, periods=60, freq="10min", tz="UTC")
    local = instants.tz_convert("Europe/Berlin").strftime("%F %T")
    data = load(table("time [Europe/Berlin],x", local))
    assert (data.start, len(data), data.warnings) == (instants[0].timestamp(), 60, ())


@pytest.mark.parametrize("step", [1, 0.25, 2])
@pytest.mark.parametrize("spelling", ["{}-{}-{}T{}:{}:{:05.2f}", "{} {} {} {} {} {:.2f}"])
def test_a_leap_second_is_read(load, step, spelling):
    stamps = [
        spelling.format("2016", "12", "31", "23", "59", t)
        if t < 61
        else spelling.format("2017", "01", "01", "00", "00", t - 61)
        for t in np.arange(30, 90, step)
    ]
    data = load(table("", stamps, " "))
    assert (data.fs, len(data), data.warnings) == (1 / step, len(stamps), ())
    assert any("leap second" in note for note in data.notes)


def test_a_sixty_that_was_only_rounded_up_is_no_leap_second(load):
    stamps = ["23:59:58", "23:59:59", "23:59:60", "00:00:01", "00:00:02"]
    data = load(table("time,x", stamps))
    assert (data.fs, len(data), data.clock.doubt) == (1, 5, 0)


@pytest.mark.parametrize(
    ("header", "spelling", "step"),
    [
        ("", "%Y %m %d %H %M %S", 60),
        ("", "%Y %m %d %H %M %S", 90),
        ("", "%Y %m %d %H %M", 600),
        ("", "%Y %m %d %H %M %S.%f", 0.1),
        ("", "%Y %j %H %M %S", 1),
        ("", "%Y %m %d %H:%M:%S", 60),
        ("#YY MM DD hh mm s", "%y %m %d %H %M", 60),
        ("day month year hour minute second s", "%d %m %Y %H %M %S", 5),
        ("year doy hour s", "%Y %j %H", 3600),
        ("Y M D h m sec usec s", "%Y %m %d %H %M %S %f", 0.02),
        ("date time usec s", "%F %T %f", 0.1),
        ("date time s", "%Y%m%d %H%M%S", 20),
        ("date hour minute s", "%F %H %M", 60),
    ],
)
def test_a_date_may_span_several_columns(load, header, spelling, step):
    stamps = minutes(spelling, 300, step=step)
    del stamps[100:130]
    content = table(header, stamps, " ")
    data = load(content)
    assert (len(data.names), data.start, len(data)) == (1, NOON.timestamp(), 300)
    assert (data.fs, data.clock.dated) == (pytest.approx(1 / step, rel=1e-12), True)
    assert len(load(content, fs=1 / step, channels=data.names)) == 300
    closed = load(content, fs=1 / step, time=False)
    assert (closed.names, closed.warnings[-1].details["steps"]) == (data.names, 1)


def test_a_day_that_does_not_exist_is_named(load):
    with pytest.raises(InputError, match="'2025 2 30' at line 4 is not a date"):
        load(table("year,month,day,x", [f"2025,2,{day}" for day in (27, 28, 30)]))


@pytest.mark.parametrize(
    ("header", "tick"),
    [("sec,nanosec", 10**8), ("stamp.secs,stamp.nsecs", 10**8), ("tv_sec,tv_usec", 10**5)],
)
def test_seconds_and_their_fraction_may_be_two_columns(load, header, tick):
    stamps = [f"{1_600_000_000 + k // 10},{k % 10 * tick}" for k in range(3, 300)]
    content = table(f"{header},x", stamps)
    for options in ({}, {"time": header.split(",")[0]}, {"channels": "x"}):
        data = load(content, **options)
        assert (data.names, data.fs, data.start, len(data)) == (["x"], 10, 1_600_000_000.3, 297)


def test_a_channel_in_milliseconds_is_not_a_part_of_the_time(load):
    data = load(table("time [s],latency [ms],x", [f"{k},20" for k in range(50)]))
    assert (data.names, data.start) == (["latency", "x"], 0)


@pytest.mark.parametrize(
    ("step", "unit"),
    [(100_000, "us"), (100, "ms"), (10**7, "ns"), (0.1 / 86400, "days"), (1 / 1440, "days")],
)
def test_an_unlikely_record_draws_a_warning(step, unit):
    columns = {"timestamp": step * np.arange(200), "x": np.ones(200)}
    data = as_recording(columns)
    assert [(w.code, w.details["likely_unit"]) for w in data.warnings] == [("unlikely-clock", unit)]
    assert data.clock.assumed == ("'timestamp' is in seconds",)
    settled = as_recording(columns, time_unit=unit)
    assert (settled.warnings, settled.clock.assumed) == ((), ())


@pytest.mark.parametrize(
    "fs", [1 / 86400, 1 / 3600, 1 / 60, 0.1, 24, 360, 16384, 44100, 48000, 1e9]
)
def test_usual_rates_draw_none(fs):
    assert not as_recording({"time": np.arange(200) / fs, "x": np.ones(200)}).warnings


@pytest.mark.parametrize(("step", "name"), [("100ms", "time"), ("1h", "time"), ("1s", None)])
def test_a_timedelta_index_in_excel_draws_a_warning(tmp_path, step, name):
    pytest.importorskip("openpyxl")
    index = pd.timedelta_range(0, periods=100, freq=step, name=name)
    pd.DataFrame({"x": np.sin(np.arange(100))}, index).to_excel(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx").warnings[0].details["likely_unit"] == "days"
    assert read(tmp_path / "a.xlsx", time_unit="days").fs == 1 / index[1].total_seconds()


def test_dates_outlast_selecting_and_decimating_and_can_be_excluded(load):
    data = load(table("time,x", minutes("%F %T", 600))).select(["x"])
    assert decimate(data, 2).clock == data.clock
    cut = data.exclude("2025-05-01T14:02+02:00", NOON + dt.timedelta(minutes=4))
    assert np.flatnonzero(np.isnan(cut["x"])).tolist() == [2, 3, 4]
    with pytest.raises(InputError, match="within the recording, 2025-05-01T12:00:00Z to"):
        data.exclude("2024-01-01", "2024-01-02")


@given(st.integers(-(10**15), 4 * 10**15))
def test_a_date_that_is_shown_reads_back(microseconds):
    assert seconds_of(date_text(microseconds / 10**6)) == microseconds / 10**6


def test_the_day_of_a_record_does_not_stand_in_the_way_of_its_rate(load):
    assert load(table("year,month,day,x", ["2025,5,1"] * 50), fs=10, channels="x").fs == 10


def test_dates_that_a_spreadsheet_cut_to_the_minute(load):
    data = load(table("time,x", minutes("%F %H:%M", 600, step=2)))
    assert (data.fs, data.start, len(data)) == (0.5, NOON.timestamp(), 600)


def test_numbers_that_only_lie_in_the_ranges_of_a_date_are_channels(load):
    rows = [f"{2000 + k * 7 % 3},{1 + k % 5},{1 + k % 7},{k % 4},{k % 9}" for k in range(99)]
    assert len(load(table("", rows), fs=1, channels=["col1", "col2"])) == 99
    days = [f"{day},{k % 20}" for k, day in enumerate(minutes("%F", step=86400))]
    assert load(table("date,h,x", days)).names == ["h", "x"]


@pytest.mark.parametrize("ending", ["Z", "z", " UTC", " utc", " gmt"])
def test_a_stamp_that_states_utc_overrules_the_header_in_either_case(load, ending):
    data = load(table("time [UTC+2],x", minutes(f"%FT%T{ending}")))
    assert data.start == NOON.timestamp()
