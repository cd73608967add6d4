"""LTPDA's XML, in files that follow the toolbox's writer."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from bayes_tm import InputError
from bayes_tm.cli.main import main
from bayes_tm.data.formats import ltpda_xml

T0 = 1_459_468_800_250
Y = np.random.default_rng(0).normal(size=25) * 1e-15
SECONDS = """exps="[1]" shape="1x1" strs="{'s'}" vals="int8([0])" """
ACCELERATION = """exps="[1 -2]" shape="1x1" strs="{'m', 's'}" vals="int8([-9 0])" """


def words(values):
    return " ".join(f"{value:.17g}" for value in values).replace("nan", "NaN")


def numbers(tag, values, chunk=10, names=("realData", "doubleVector"), more=""):
    body, shape = words(values), f'shape="{len(values)}x{min(len(values), 1)}"'
    if len(values) > chunk:
        parts = (words(values[k : k + chunk]) for k in range(0, len(values), chunk))
        body = "".join(f'<{names[1]} type="double">{part}</{names[1]}>' for part in parts)
        body = f"\n<{names[0]} {shape}>{body}</{names[0]}>\n"
    return f"<{tag} {more} {shape}>{body}</{tag}>"


def ao(name="dg", y=Y, x=(), kind="tsdata", axes=True):
    if axes:
        held = "".join(
            f'<{k}axis name="{k}">{numbers("data", v)}{numbers("ddata", np.ones(len(v)))}'
            f"<units><unit {unit}/></units></{k}axis>"
            for k, v, unit in (("y", y, ACCELERATION), ("x", x, SECONDS))
        )
    else:
        by_value = ACCELERATION.replace("int8([-9 0])", "[1.0000000000000001e-09 1]")
        held = f"{numbers('y', y)}<yunits {by_value}/>{numbers('x', x)}<xunits {SECONDS}/>"
    return (
        f'<ao shape="1x1"><name>{name}</name><hist hist_UUID="1"/><data><{kind} shape="1x1">{held}'
        f'<t0><time shape="1x1" utc_epoch_milli="{T0} "/></t0>{numbers("toffset", [4000])}'
        f"{numbers('fs', [10])}</{kind}></data></ao>"
    )


def old_ao(name="dg", y=Y, history=""):
    def field(name, values):
        return numbers("property", values, 10, ("real_data", "vector"), f'prop_name="{name}"')

    def holding(name, kind, body, more=""):
        return (
            f'<property prop_name="{name}"><object type="{kind}" {more}>{body}</object></property>'
        )

    symbols = '<property prop_name="strs"><cell>m</cell><cell>s</cell></property>'
    unit = holding("yunits", "unit", symbols + field("exps", [1, -2]) + field("vals", [1e-9, 1]))
    data = holding("t0", "time", "", f'utc="{T0}"') + field("fs", [10]) + field("y", y) + unit
    body = holding("hist", "history", history) + holding("data", "tsdata", data)
    return f'<object type="ao" shape="1x1" name="{name}">{body}</object>'


def document(*objects, history=None):
    history = ao("an input", np.ones(3)) if history is None else history
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<ltpda_object ltpda_version="3.0.13">\n'
        f"<historyRoot><history><plistUsed><param><val>{history}</val></param></plistUsed>"
        f"</history></historyRoot>\n{''.join(objects)}\n</ltpda_object>"
    )


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("dg.xml", content)
    return packed.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        document(ao()),
        document(ao(axes=False)),
        document(old_ao(history=old_ao("an input"))),
        document(f"<matrix><name>m</name><objs>{ao()}</objs></matrix>"),
        document(f"<collection><objs><cell>{ao()}</cell></objs></collection>"),
        gzip.compress(document(ao()).encode()),
        zipped(document(ao())),
    ],
    ids=["axes", "fields", "properties", "matrix", "collection", "gzip", "zip"],
)
@pytest.mark.parametrize("block", [7, 1 << 20])
def test_each_layout_gives_the_series_and_not_its_history(load, monkeypatch, content, block):
    monkeypatch.setattr(ltpda_xml, "_BLOCK", block)
    data = load(content)
    assert (data.units, data.fs, data.start) == ({"dg": "nm s^-2"}, 10, T0 / 1000)
    assert data.clock.dated
    assert not data.warnings
    np.testing.assert_array_equal(data["dg"], Y)


def test_several_objects_are_channels_and_listed_times_show_gaps(load):
    times = np.delete(np.arange(27), [5, 6]) / 10
    content = document(
        ao("a &amp; b", x=times), ao("", np.r_[np.nan, Y, 1]), ao("psd", kind="fsdata")
    )
    data = load(content)
    assert data.names == ["a & b", "col2"]
    assert [np.flatnonzero(np.isnan(data[name])).tolist() for name in data.names] == [[5, 6], [0]]
    assert data.warnings[-1].details["names"] == ["psd"]
    assert load(content, channels="col2").names == ["col2"]


SOUND = document(ao())
ENTITY = '<!DOCTYPE ltpda_object [<!ENTITY name "dg">]>\n<ltpda_object '


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SOUND[:-400], r"cut short: its XML stops at line \d"),
        (SOUND.replace("</name>", "</nam>"), "damaged by line 3: mismatched tag"),
        (SOUND.replace("<ltpda_object ", ENTITY).replace(">dg<", ">&name;<"), "never expanded"),
        (SOUND.replace(">dg<", ">&name;<"), "undefined entity"),
        (SOUND.replace(words(Y[10:20]), ""), "should have 25 values of y, and has 15"),
        (SOUND.replace(words(Y[3:4]), "1.5.2"), "'1.5.2' is not a number"),
        (SOUND.replace("</realData>", "</realData><imagData/>"), "'dg' is complex"),
        (document(ao("psd", kind="fsdata")), r"\['psd'\] are not time series"),
        (document("<plist/>"), "holds no LTPDA analysis object"),
        (document("<cell>" * 20_000), "nests them deeper"),
        ('<?xml version="1.0"?>\n<table>1</table>', "does not open with LTPDA's"),
    ],
    ids=lambda value: value[:30] if len(value) < 60 else "",
)
def test_a_bad_file_is_refused_with_its_cause(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_a_long_history_takes_no_memory(load, monkeypatch):
    monkeypatch.setattr(ltpda_xml, "_BLOCK", 1 << 14)
    content = document(ao(), history=ao("an input", np.resize(Y, 1000)) * 100).encode()
    tracemalloc.start()
    try:
        assert load(content).names == ["dg"]
        assert tracemalloc.get_traced_memory()[1] < len(content) / 4
    finally:
        tracemalloc.stop()


def test_info_describes_the_file(tmp_path, capsys):
    (tmp_path / "dg.xml").write_text(SOUND)
    assert main(["info", str(tmp_path / "dg.xml")]) == 0
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("LTPDA", "2016-04-01T00:00:00.25Z", "nm s^-2"))
