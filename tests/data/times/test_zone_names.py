"""Local times, by every kind of name for their zone, and through the changes of the clocks."""

import zoneinfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayes_tm import InputError, join

SUMMER, WINTER = pd.Timestamp("2024-07-01 12:00Z"), pd.Timestamp("2024-01-15 12:00Z")
AUTUMN = {
    "Europe/Berlin": pd.Timestamp("2024-10-27 01:00Z"),
    "Europe/Dublin": pd.Timestamp("2024-10-27 01:00Z"),
    "America/New_York": pd.Timestamp("2024-11-03 06:00Z"),
    "Australia/Lord_Howe": pd.Timestamp("2024-04-06 15:00Z"),
}
"""When the clocks fall back: by an hour, or on Lord Howe Island by half of one."""

HEADS = ["# Time zone: {}\ntime,x", '"time [{}]",x', 'time,x\n"{}",m']
one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def local(name, place, first, count=20, step=60, head=HEADS[0], without=()):
    instants = pd.date_range(first, periods=count, freq=pd.Timedelta(seconds=step)).delete(without)
    stamps = instants.tz_convert(zoneinfo.ZoneInfo(place)).strftime("%F %T")
    return "\n".join([head.format(name), *(f"{s},{k % 7}.5" for k, s in enumerate(stamps)), ""])


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("Etc/GMT+5", "Etc/GMT+5"),
        ("Etc/GMT-14", "Etc/GMT-14"),
        ("GMT+5", "Etc/GMT-5"),
        ("EST5EDT", "America/New_York"),
        ("EST", "Etc/GMT+5"),
        ("Canada/Pacific", "America/Vancouver"),
        ("europe/berlin", "Europe/Berlin"),
        ("Europe/Berlin (UTC+01:00)", "Europe/Berlin"),
        ("Japan", "Asia/Tokyo"),
        ("CET/CEST", "Europe/Berlin"),
        ("MESZ / MEZ", "Europe/Berlin"),
        ("GMT/BST", "Europe/London"),
        ("CET-1CEST,M3.5.0,M10.5.0/3", "Europe/Berlin"),
        ("(UTC+01:00) Amsterdam, Berlin, Bern, Rome, Stockholm, Vienna", "Europe/Berlin"),
        ("(UTC-05:00) Eastern Time (US & Canada)", "America/New_York"),
        ("(UTC-07:00) Arizona", "America/Phoenix"),
        ("(GMT+10:00) Canberra, Melbourne, Sydney", "Australia/Sydney"),
        ("(UTC) Dublin, Edinburgh, Lisbon, London", "Europe/London"),
        ("(UTC) Coordinated Universal Time", "UTC"),
        ("GMT Standard Time", "Europe/London"),
    ],
)
def test_a_zone_is_read_by_its_whole_name(load, name, place):
    for first in (SUMMER, WINTER):
        for head in HEADS[:2]:
            data = load(local(name, place, first, head=head))
            assert (data.names, data.start) == (["x"], first.timestamp())
            assert data.clock.assumed == ()


@one_folder
@given(
    place=st.sampled_from(sorted(zoneinfo.available_timezones() - {"Factory", "localtime"})),
    first=st.sampled_from([SUMMER, WINTER]),
    head=st.sampled_from(HEADS),
)
def test_every_name_of_zoneinfo_has_its_meaning_there(load, place, first, head):
    assert load(local(place, place, first, head=head)).start == first.timestamp()


@pytest.mark.parametrize(
    ("name", "place", "assumed"),
    [
        ("CET", "Europe/Berlin", "in summer time"),
        ("(UTC-06:00) Central America", "Etc/GMT+6", "UTC-06:00"),
        ("(UTC+05:00) Berlin", "Etc/GMT-5", "UTC+05:00"),
        ("UTC+1/+2", "Etc/GMT-1", "UTC+01:00"),
        ("Romance Standard Time", "UTC", "UTC"),
    ],
)
def test_a_zone_that_may_be_another_says_what_was_taken(load, name, place, assumed):
    data = load(local(name, place, SUMMER))
    assert data.start == SUMMER.timestamp()
    assert data.clock.assumed[0].startswith(f"the dates are {assumed}, since")
    both = join({"a": data, "b": load(local("UTC", "UTC", SUMMER))})
    assert [w.code for w in both.warnings] == ["uncertain-clock"]


@pytest.mark.parametrize("name", ["CET", "(UTC+01:00) Amsterdam"])
@pytest.mark.parametrize("place", ["Etc/GMT-1", "Europe/Amsterdam"])
@pytest.mark.parametrize("first", ["2024-03-30 22:00Z", "2024-10-26 22:00Z"])
def test_the_stamps_show_whether_a_clock_follows_summer_time(load, name, place, first):
    data = load(local(name, place, first, 40, 600))
    assert (data.start, len(data)) == (pd.Timestamp(first).timestamp(), 40)
    assert (data.warnings, data.clock.assumed) == ((), ())


def test_a_time_that_the_clocks_skip_is_named_and_an_offset_reads_it(load):
    first = pd.Timestamp("2024-03-31 00:50Z")
    with pytest.raises(InputError, match=r"2024-03-31T02:00:00 at line 13 does not exist.*UTC\+1"):
        load(local("Europe/Berlin", "Etc/GMT-1", first))
    assert load(local("UTC+1", "Etc/GMT-1", first)).start == first.timestamp()


def test_a_misspelt_place_is_refused(load):
    with pytest.raises(InputError, match="cannot be placed in the zone 'Europe/Berln'"):
        load(local("Europe/Berln", "UTC", SUMMER))


@pytest.mark.parametrize(
    ("minutes", "count", "step"),
    [(-180, 8, 3600), (-60, 4, 3600), (0, 4, 3600), (20, 9, 600), (-40, 20, 600), (-100, 7, 600)],
)
def test_a_record_may_start_in_the_repeated_hour_or_step_over_it(load, minutes, count, step):
    first = AUTUMN["Europe/Berlin"] + pd.Timedelta(minutes=minutes)
    data = load(local("Europe/Berlin", "Europe/Berlin", first, count, step))
    assert (data.start, len(data), data.warnings) == (first.timestamp(), count, ())
    assert data.clock.assumed == ()


@settings(one_folder, max_examples=60)
@given(
    place=st.sampled_from(sorted(AUTUMN)),
    minutes=st.integers(-200, 70),
    step=st.sampled_from([300, 900, 1800, 2700, 3600, 5400, 7200]),
    without=st.sampled_from([(), (9,)]),
)
def test_any_even_record_through_the_repeated_hour(load, place, minutes, step, without):
    first = AUTUMN[place] + pd.Timedelta(minutes=minutes)
    data = load(local(place, place, first, 30, step, without=without))
    assert (data.start, len(data)) == (first.timestamp(), 30)
    assert np.flatnonzero(np.isnan(data["x"])).tolist() == list(without)


def test_a_record_within_the_repeated_hour_is_in_doubt(load):
    first = AUTUMN["Europe/Berlin"] - pd.Timedelta(minutes=50)
    data = load(local("Europe/Berlin", "Europe/Berlin", first))
    assert (data.start, data.clock.doubt) == (first.timestamp(), 3600)
    assert "repeated hour" in data.clock.assumed[0]


@pytest.mark.parametrize("mark", [",", "  "])
def test_a_column_of_zones_is_no_statement_of_one(load, mark):
    rows = [("tz", "time", "x"), *(("2", f"{k}.5", f"{k % 3}.5") for k in range(9))]
    assert load("".join(mark.join(row) + "\n" for row in rows)).names == ["tz", "x"]
