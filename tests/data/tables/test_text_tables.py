"""Text tables as people and instruments write them."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bayes_tm import InputError, read
from bayes_tm.data.formats import text

X, Y = [1.5, -2.25, 3.0, 4e-21], [10.0, 20.0, 1234.5, 40.0]
ROWS = "0,1.5,10\n0.1,-2.25,20\n0.2,3,1234.5\n0.3,4e-21,40\n"
PLAIN = "time,x,y\n" + ROWS


def each_row(template):
    return "".join(template.format(row, k=k) + "\n" for k, row in enumerate(ROWS.split()))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


SAME = {
    "plain": PLAIN,
    "no last newline": PLAIN.strip(),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", " "),
    "aligned": "  " + PLAIN.replace(",", "    ").replace("\n", "\n  "),
    "comma and space": PLAIN.replace(",", ", "),
    "comma and tab": PLAIN.replace(",", ",\t"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas, tabs": PLAIN.replace(",", "\t").replace(".", ","),
    "decimal commas, spaces": PLAIN.replace(",", " ").replace(".", ","),
    "decimal commas, quoted": '"'
    + PLAIN.strip().replace(",", '","').replace("\n", '"\n"').replace(".", ",")
    + '"\n',
    "grouped": PLAIN.replace("1234.5", '"1,234.5"'),
    "grouped by points": PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "grouped by spaces": PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1\u202f234"),
    "fortran": PLAIN.replace("4e-21", "0.4D-20"),
    "typeset minus": PLAIN.replace("-2", "−2"),
    "accounting minus": PLAIN.replace("-2.25", "(2.25)"),
    "trailing minus": PLAIN.replace("-2.25", "2.25-"),
    "full-width digits": PLAIN.replace("1.5", "１．５"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Run 7, second try\n\n" + PLAIN,
    "padded title": "Run 7,,\n,,\n" + PLAIN,
    "preamble": "Model,DSO 5,\nDate,2024-01-31,12:00\n2000,1e-3,5\nRate,10\n" + PLAIN,
    "long preamble": "".join(f"setting {k},{k}\n" for k in range(200)) + PLAIN,
    "comments": '# a 5" mirror\n# 3 4 5\n' + PLAIN.replace("\n0.2", "\n# lock lost\n0.2"),
    "names in a comment": "% Logger 3\n% time, x, y\n" + ROWS,
    "names in a comment, spaces": "# time x y\n# --------\n" + ROWS.replace(",", " "),
    "names in a comment, tabs": "# columns: time x y\n" + ROWS.replace(",", "\t"),
    "empty rows": PLAIN.replace("\n0.2", "\n\n,,\n0.2") + ",,\n\n",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators in the rows": "time,x,y\n" + each_row("{},"),
    "leading separators": ",time,x,y\n" + each_row(",{}"),
    "saved index": ",time,x,y\n" + each_row("{k},{}"),
    "named index": "Sample,time,x,y\n" + each_row("{k},{}"),
    "R's index": "time,x,y\n" + each_row('"{k}",{}'),
    "repeated header": PLAIN.replace("\n0.2", "\ntime,x,y\n0.2"),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "fast bzip2": bz2.compress(PLAIN.encode(), 1),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped({"run/a.csv": PLAIN, "__MACOSX/._a.csv": "\0", "README.txt": "hello"}),
    **{
        name: PLAIN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_gives_the_same_answer_as_a_clean_one(load, name):
    data = load(SAME[name])
    assert (data.names, data.fs, data.start, data.warnings) == (["x", "y"], 10, 0, ())
    assert_array_equal([data["x"], data["y"]], [X, Y])


@pytest.mark.parametrize(
    "content",
    [
        "time (s),x [µm],y (°C)\n" + ROWS,
        ("time (s),x [µm],y (°C)\n" + ROWS).encode("cp1252"),
        "time,x,y\ns,µm,°C\n" + ROWS,
        "A title\ntime,x,y\n[s],[µm],(°C)\n" + ROWS,
        "time,x,y\n,µm,°C\n" + ROWS,
        "time,x,y\ns,µm,°C\n,Avg,Avg\n" + ROWS,
        "# time [s] x [µm] y (°C)\n" + ROWS.replace(",", " "),
        "time x y\ns µm °C\n" + ROWS.replace(",", " "),
    ],
)
def test_units(load, content):
    data = load(content)
    assert data.units == {"x": "µm", "y": "°C"}
    assert_array_equal(data["x"], X)


def test_aligned_names_may_hold_spaces(load):
    assert load("time  mirror x  mirror y\n" + ROWS.replace(",", "  ")).names[1] == "mirror y"


def test_another_code_page_is_asked_for(load):
    content = ("time,сила,y\n" + ROWS).encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        load(content)
    assert load(content, encoding="cp1251").names == ["сила", "y"]


def test_a_date_with_a_space_among_spaces(load):
    rows = "".join(f"1970-01-02 00:00:0{k} {k % 3}\n" for k in range(9))
    for header in ("stamp x\n", "Date Time x\n"):
        data = load(header + rows)
        assert (data.names, data.fs, data.start) == (["x"], 1, 86400)


def test_no_header(load):
    data = load(ROWS.replace(",", "\t"))
    assert (data.names, data.fs) == (["col2", "col3"], 10)
    assert_array_equal(data["col2"], X)


def test_a_bare_count_is_not_taken_for_seconds(load):
    with pytest.raises(InputError, match="--fs"):
        load("0,1.5\n1,2.5\n2,0.5\n3,7.5\n")
    assert load("0,1.5\n1,2.5\n2,0.5\n3,7.5\n", fs=5).names == ["col2"]
    assert load("0.000,1.5\n1.000,2.5\n2.000,0.5\n").fs == 1


def test_numbered_columns_are_names(load):
    assert_array_equal(load("0,1\n5.5,2.5\n1.5,3.5\n", fs=1)["1"], [2.5, 3.5])
    assert load("time,1,2\n" + ROWS).names == ["1", "2"]


def test_without_times_an_empty_row_is_a_gap(load):
    assert_array_equal(load("x\n1.5\n\n2.5\n\n", fs=1)["x"], [1.5, np.nan, 2.5])
    assert_array_equal(load("x,y\n1,2\n,\n3,4\n,\n", fs=1)["y"], [2, np.nan, 4])


def test_one_column_of_decimal_commas(load):
    assert_array_equal(load("x\n1,5\n2,25\n", fs=1)["x"], [1.5, 2.25])
    assert_array_equal(load("x,y\n1,5\n2,25\n", fs=1)["y"], [5, 25])
    with pytest.raises(InputError, match="two integers or one number"):
        load("1,5\n2,25\n", fs=1)
    assert_array_equal(load("1,5\n2,25\n", fs=1, decimal=",")["col1"], [1.5, 2.25])


def test_thousands_or_decimals(load):
    content = "time\tx\n0\t1,234\n1\t12,500\n2\t999\n"
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        load(content)
    assert_array_equal(load(content, decimal=".")["x"], [1234, 12500, 999])
    assert_array_equal(load(content, decimal=",")["x"], [1.234, 12.5, 999])


def test_what_is_dropped_is_counted(load):
    data = load(
        'time,x,note\n0,1,ok\n1,-inf,"two\nlines"\n2,#N/A,\n,7,\n5,4,ok\n6,,ok\n7,5,ok\nTotal,17,\n'
    )
    assert_array_equal(data["x"], [1, np.nan, np.nan, np.nan, np.nan, 4, np.nan, 5])
    assert {w.code for w in data.warnings} == {"data-dropped"}
    counts = [(w.details["what"], w.details["count"]) for w in data.warnings]
    assert counts == [("rows", 1), ("columns", 1), ("rows", 1), ("samples", 3), ("missing rows", 2)]
    assert "line 6" in data.warnings[2].message


@pytest.mark.parametrize("separator", ["\t", ";"])
def test_remarks_do_not_decide_the_separator(load, separator):
    content = "time,x,y,note\n" + each_row("{},?")
    data = load(content.replace(",", separator).replace("?", "5 7 steps, 3 | 4 left"))
    assert_array_equal([data["x"], data["y"]], [X, Y])


def test_a_bad_first_row_is_not_taken_for_the_header(load):
    assert_array_equal(load("x,y\nNA,NA\n1,2.5\n3,4.5\n", fs=1)["y"], [np.nan, 2.5, 4.5])
    with pytest.raises(InputError, match="'OVER' at line 2"):
        load("x,y\nOVER,1.5\n1,2.5\n3,4.5\n", fs=1)


def test_a_column_that_steps_at_the_stated_rate_is_the_time(load):
    data = load("clk,x\n" + "".join(f"{k / 4},{k % 3}\n" for k in range(30) if k != 9), fs=4)
    assert (data.names, len(data)) == (["x"], 30)


def test_declared_markers_are_gaps(load):
    data = load("t,x\n0,1\n1,OVER\n2,-9999.0\n3,4\n4,5\n", missing=["over", -9999])
    assert_array_equal(data["x"], [1, np.nan, np.nan, 4, 5])


def test_a_bad_column_matters_only_if_it_is_read(load):
    content = PLAIN.replace("1234.5", "oops")
    with pytest.raises(InputError, match="'oops' at line 4, column 'y'"):
        load(content)
    assert load(content, channels=["X"]).names == ["x"]


def test_repeated_names_are_told_apart(load):
    assert load("time,x [m],x [m]\n" + ROWS).units == {"x_col2": "m", "x_col3": "m"}


@pytest.mark.parametrize("cut", range(1, 17))
def test_a_last_number_cut_short_is_not_believed(load, cut):
    content = "t,x,y\n" + "".join(f"{k},1.5,{k + 1}.25e-15\n" for k in range(20))
    data = load(content[: -1 - cut])
    assert_array_equal(data["y"][:19], [float(f"{k + 1}.25e-15") for k in range(19)])
    assert np.isnan(data["y"][19:]).all()
    assert data.warnings or cut == 16


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,x,y\n", "no rows of numbers"),
        ("Dear reader,\nthere is no table here.\n", "no rows of numbers"),
        (PLAIN.replace("0.1,", "0.1,7,"), "line 3 has 4 cells"),
        (PLAIN.replace("0.1,-2.25", "0.1").replace(",", " "), "line 3 has 2 cells"),
        (PLAIN.replace("1.5", "1.5x"), "'1.5x' at line 2"),
        (PLAIN.replace("\n0,", "\n0x,"), "'0x' at line 2"),
        (PLAIN.replace("20", "2_0"), "'2_0' at line 3"),
        ("time,x\n0,0,1,5\n0,1,2,5\n0,2,3,5\n", "2 names, but the rows have 4"),
        ("x,y\n1.5,2\n0.5,3\n", "--fs"),
        ("time;x\n0.5;1,234\n1.5;2,345\n", "'1,234'.*--decimal"),
        ("time,x\n0,1,234\n1,1,500\n2,1,100\n", "2 names, but the rows have 3"),
        ("time,x,y\n-0.2,OVER,OVER\n-0.1,OVER,OVER\n" + ROWS, "'OVER' at line 2"),
        ("0.0,2\n0.1,2\nERR,BAD\n0.3,1\n0.4,1\n0.5,1\n", "'ERR' at line 3"),
        ('t,x,note\n0,1,a\n1,2,"b\n2,3,c\n3,4,d\n', "quote on line 3"),
        ("t,x\n2016-12-31 23:59:58,1\n2016-12-31 25:59:59,1\n", "at line 3 is not a date"),
        ("index,x\n0,1.5\n1,2.5\n2,0.5\n4,1.5\n", "--fs"),
        ("t,x,t,y\n0,1,0.5,2\n1,3,1.5,4\n2,1,2.5,4\n", "different times"),
        (pickle.dumps([1.0]), "pickle"),
        (bytes(range(256)) * 4, "neither text nor"),
        (zipped({"a.csv": PLAIN, "b.csv": PLAIN}), "2 data files"),
        (gzip.compress(PLAIN.encode())[:-9], "cut short"),
    ],
)
def test_a_refusal_names_the_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_member_of_an_archive_can_be_named(load):
    assert load(zipped({"a.csv": "?", "b.csv": PLAIN}), sheet="b.csv").names == ["x", "y"]


def test_a_path_that_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot open"):
            read(path)


def test_blocks_join_up_and_keep_their_line_numbers(load, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 200)
    rows = [f"{k};{k % 7}" + (",5" if k > 150 else "") for k in range(300)]
    rows.insert(100, "")
    expected = [k % 7 + 0.5 * (k > 150) for k in range(300)]
    assert_array_equal(load("t;x\n" + "\n".join(rows) + "\n")["x"], expected)
    rows[250] = "248;0"
    with pytest.raises(InputError, match="repeated at line 252"):
        load("t;x\n" + "\n".join(rows) + "\n")


def test_a_pasted_file_may_bring_its_byte_order_mark_into_any_block(load, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 200)
    rows = [f"{k},{k % 7}.5\n" for k in range(90)]
    for cut in range(30, 90):
        data = load("".join(["\ufefftime,x\n", *rows[:cut], "\ufefftime,x\n", *rows[cut:]]))
        assert (len(data), data.warnings) == (90, ())
