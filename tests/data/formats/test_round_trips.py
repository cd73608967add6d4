"""Random tables in random dialects, written and read back; then damaged."""

import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bayes_tm import InputError, Recording, read
from bayes_tm.data.write import write_csv

NAMES = ["x1", "f_sus", "Input 1 Phase", "a/b", "$V", "<q>", "=x", "Größe", "H1:X", "a,b", "c;d"]
UNITS = ["", "m", "µV", "m/s^2", "°C"]
TITLES = ["", "Run 7\n", "Logger, v2; 10 Hz\n\n", "# made 2024-01-31\n# 1 2 3\n", "rate\t10\n\n"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@st.composite
def tables(draw):
    """Return a file's bytes, and the units, rate, start and values that it holds."""

    def one(*choices):
        return draw(st.sampled_from(choices))

    separator = one(",", ";", "\t", " ")
    names = [n for n in NAMES if separator != " " or n.isalnum()]
    names = draw(st.lists(st.sampled_from(names), min_size=1, max_size=4, unique=True))
    units = {name: one(*UNITS) for name in names}
    fs, start = one(0.1, 1, 10, 100, 256), one(0, 12.5, 1337089517.154)
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    spelling, mark, blank = (
        one("", ".6e", ".9E", ".4f", "+.12g"),
        one(".", ","),
        one("", "NaN", "NA"),
    )
    scale = 1e3 if spelling == ".4f" else one(1e-21, 1, 1e9)
    values = scale * rng.normal(size=(draw(st.integers(12, 60)), len(names)))
    cells = [[format(value, spelling) for value in row] for row in values.tolist()]
    values = np.array(cells, dtype=float)
    for row in draw(st.sets(st.integers(0, len(cells) - 1), max_size=3)):
        cells[row][-1], values[row, -1] = blank or "nan" * (separator == " "), np.nan
    rows = [[f"{start + k / fs:.8f}", *row] for k, row in enumerate(cells)]
    rows = [[cell.replace(".", mark) for cell in row] for row in rows]
    if one(False, True):
        del rows[5:7]
        values[5:7] = np.nan

    if separator == " " or one(False, True):
        header = [["time", *names], ["s", *(unit or "-" for unit in units.values())]]
    else:
        header = [["Time (s)", *(f"{n} [{u}]" if u else n for n, u in units.items())]]
    rows = header + rows
    if separator != " " and one(False, True):
        rows = [[k - len(header) if k >= len(header) else "", *row] for k, row in enumerate(rows)]
    if separator != " " and one(False, True):
        rows = [[*row, ""] for row in rows]
    quoting = csv.QUOTE_MINIMAL if separator == " " else one(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    text = (one(*TITLES) + buffer.getvalue() + one("", "\n")).replace("\n", one("\n", "\r\n", "\r"))
    content = text.encode(one("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    return gzip.compress(content) if one(False, True) else content, units, fs, start, values


@settings(max_examples=200)
@given(table=tables())
def test_any_dialect_reads_back(path, table):
    content, units, fs, start, values = table
    path.write_bytes(content)
    data = read(path)
    assert (data.units, data.fs) == (units, fs)
    assert_allclose(data.start, start, rtol=1e-15, atol=0)
    assert_array_equal(np.transpose([data[name] for name in units]), values)
    assert bool(data.warnings) == np.isnan(values).any()


@settings(max_examples=150)
@given(table=tables(), place=st.floats(0, 1))
def test_a_truncated_table_is_refused_or_right_up_to_the_cut(path, table, place):
    content, units, _, _, values = table
    path.write_bytes(content[: int(place * len(content))])
    try:
        data = read(path)
    except InputError:
        return
    for name, column in zip(units, values.T, strict=True):
        if name in data:
            assert_array_equal(data[name][:-1], column[: len(data) - 1])


@settings(max_examples=150)
@given(table=tables(), place=st.floats(0, 1), junk=st.binary(max_size=8), lost=st.integers(0, 30))
def test_a_garbled_table_gives_input_error_and_nothing_else(path, table, place, junk, lost):
    content, at = table[0], int(place * len(table[0]))
    path.write_bytes(content[:at] + junk + content[at + lost :])
    try:
        assert read(path).fs > 0
    except InputError as error:
        # Text is parsed by this package alone, so no other error should need translating.
        assert error.__cause__ is None or content.startswith(b"\x1f\x8b") or not at


AWKWARD = [*NAMES, "'=x", "-y", "@z", "time", "t", "T", "1.5", "7", "#n", "a (b)", 'say "hi"', "s"]


@settings(max_examples=100)
@given(
    names=st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=4, unique=True),
    unit=st.sampled_from([*UNITS, "s", "m/(s^2)", "[x]"]),
    fs=st.sampled_from([10, 1 / 60, 40.000016, 16384, 1 / 3, 37.252902985]),
    start=st.sampled_from([0.0, -3.7, 1337089517.154]),
    samples=st.lists(st.floats(allow_infinity=False), min_size=3, max_size=9),
)
@example(names=["x1", "'=x"], unit="", fs=10, start=0.0, samples=[0.0, 1.0, 2.0])
def test_what_write_csv_writes_reads_back(path, names, unit, fs, start, samples):
    channels = {f"{name} []": np.resize(np.roll(samples, k), 50) for k, name in enumerate(names)}
    written = Recording(channels, fs, start, dict.fromkeys(names[:2], unit))
    write_csv(path, written)
    data = read(path)
    assert (data.names, data.units, data.start) == (names, written.units, start)
    # Fifty stamps at GPS times hold the rate to the last digit of a stamp, and no better.
    assert data.fs == fs or (start > 1e9 and np.abs(data.times - written.times).max() < 5e-7)
    assert_array_equal([data[name] for name in names], [written[name] for name in names])


def test_a_header_is_never_a_formula(path):
    write_csv(path, Recording({"=1+1": [1, 2], "@a": [3, np.nan]}, 1))
    assert path.read_text() == "time [s],'=1+1,'@a\n0.0,1.0,3.0\n1.0,2.0,\n"
