"""What the tags of a LabVIEW measurement file say of each channel's times."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bayes_tm import InputError

X = np.arange(400) % 7 + 0.5
NOON = 1_580_472_000
TAGS = {
    "Date": ["2020/01/31"] * 2,
    "Time": ["12:00:00"] * 2,
    "Y_Unit_Label": ["V"] * 2,
    "X0": [0, 0],
    "Delta_X": ["0.100000"] * 2,
}


def segment(x=None, a=X, b=X, opening=(), **tags):
    rows = [*opening, ["Channels", 2], *([key, *cells] for key, cells in (TAGS | tags).items())]
    rows += [["***End_of_Header***"], ["X_Value", "a", "b", "Comment"]]
    for k in range(max(len(a), len(b))):
        rows.append([c[k] if c is not None and k < len(c) else "" for c in (x, a, b)])
    return rows


def file(*segments, times="Relative", separator="\t"):
    rows = [["LabVIEW Measurement"], ["Separator", "Tab" if separator == "\t" else "Comma"]]
    rows += [["Time_Pref", times], ["***End_of_Header***"]]
    rows += [row for one in segments for row in one]
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)


@pytest.mark.parametrize(("times", "origin"), [("Relative", 0), ("Absolute", NOON)])
def test_a_channel_that_starts_later_is_not_taken_for_a_delay(load, times, origin):
    data = load(file(segment(b=X[5:], Time=["12:00:00", "12:00:00.5"]), times=times))
    assert (data.fs, data.start) == (10, origin + 0.5)
    assert_array_equal([data["a"], data["b"]], [X[5:]] * 2)


def test_one_x_column_serves_the_first_channel_alone(load):
    text = file(segment(np.arange(400) / 10, Delta_X=["0.100000", "0.250000"]))
    assert [load(text, channels=name).fs for name in "ab"] == [10, 4]


def test_two_rates_through_several_segments(load):
    parts = [
        segment(a=X[:200], b=X[k : k + 100], X0=[k / 5] * 2, Delta_X=["0.100000", "0.200000"])
        for k in (0, 100)
    ]
    data = load(file(*parts), channels="b")
    assert data.fs == 5
    assert_array_equal(data["b"], X[:200])


def test_absolute_times_that_count_from_1904(load):
    data = load(file(segment(X0=[NOON + 2_082_844_800] * 2), times="Absolute"))
    assert (data.fs, data.start) == (10, NOON)


def test_the_unit_of_x(load):
    assert load(file(segment(X_Unit_Label=["ms"] * 2))).fs == 10_000
    with pytest.raises(InputError, match="function of Hz"):
        load(file(segment(X_Unit_Label=["Hz"] * 2)))


@pytest.mark.parametrize("x", [None, np.arange(400)])
def test_a_step_of_one_on_bare_numbers_is_no_rate(load, x):
    text = file(segment(x, Delta_X=["1.000000"] * 2, Y_Unit_Label=[]))
    with pytest.raises(InputError, match=r"no timing.*--fs"):
        load(text)
    assert load(text, fs=300).fs == 300
    assert load(file(segment(x, Delta_X=["1.000000"] * 2))).fs == 1


def test_a_rate_that_rounds_to_the_step_is_accepted(load):
    assert load(file(segment(Delta_X=["0.000143"] * 2)), fs=7010).fs == 7010


def test_a_channel_with_no_samples(load):
    data = load(file(segment(np.arange(400) / 10, b=[], Delta_X=["0.100000", "1.000000"])))
    assert (data.names, data.fs, data.warnings[0].details["names"]) == (["a"], 10, ["b [V]"])


def test_commas_and_a_segment_that_opens_with_another_tag(load):
    second = segment(opening=[["UUT_Name", "pendulum"]], X0=[40, 40])
    data = load(file(segment(), second, separator=","))
    assert (data.fs, len(data), data.warnings) == (10, 800, ())
