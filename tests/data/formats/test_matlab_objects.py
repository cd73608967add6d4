"""MATLAB's tables, a Moku's structure, and LTPDA's objects as its classes lay them out."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from bayes_tm import InputError, read

matio = pytest.importorskip("matio")
matclass = pytest.importorskip("matio.utils.matclass")
mattables = pytest.importorskip("matio.utils.converters.mattables")

X = np.array([1.5, -2.0, 0.25, 7.0, 3.0])
NOTHING = np.empty((0, 0))


@pytest.fixture
def saved(tmp_path):
    def saved(**variables):
        matio.save_to_mat(str(tmp_path / "a.mat"), variables, version="v7")
        return tmp_path / "a.mat"

    return saved


def instance(classname, /, **properties):
    return matclass.MatlabOpaque(properties, classname)


def cell(*items):
    array = np.empty((1, len(items)), dtype=object)
    for k, item in enumerate(items):
        array[0, k] = np.array([item]) if isinstance(item, str) else item
    return array


def unit(symbols, powers, prefixes):
    powers = np.array([powers], float)
    return instance("unit", strs=cell(*symbols), exps=powers, vals=prefixes[None])


def analysis(name="a", x=NOTHING, fs=10.0, xunits=None, yunits="", toffset=0.0, later=True):
    xunits = xunits or unit("s", [1], np.int8([0]) if later else np.ones(1))
    fields = {"x": x, "xunits": xunits, "y": X[:, None], "yunits": yunits}
    if later:
        fields = {
            f"{k}axis": instance("ltpda_vector", data=fields[k], units=fields[f"{k}units"])
            for k in "xy"
        }
    t0 = instance("time", utc_epoch_milli=np.array([[1_456_819_200_500.0]]))
    data = instance("tsdata", t0=t0, toffset=np.array([[toffset]]), fs=np.array([[fs]]), **fields)
    return instance("ao", name=name, data=data)


@pytest.mark.parametrize(
    ("yunits", "later", "text"),
    [
        (unit("ms", [1, -2], np.int8([-15, 0])), True, "fm s^-2"),
        (unit("ms", [1, -2], np.array([1e-15, 1])), False, "fm s^-2"),
        (unit("NVm", [1, 0, 0.5], np.int8([-18, 0, 1])), True, "aN dam^0.5"),
        ("", True, ""),
    ],
)
def test_ltpda_units_in_both_layouts(saved, yunits, later, text):
    data = read(saved(objs=analysis(yunits=yunits, toffset=2000.0, later=later)))
    assert (data.units, data.fs, data.start) == ({"a": text}, 10, 1_456_819_200.5)
    assert_array_equal(data["a"], X)


@pytest.mark.parametrize("later", [False, True])
def test_ltpda_times_with_a_gap(saved, later):
    x = np.array([[3, 3.5, 4, 5, 5.5]]).T
    data = read(saved(objs=analysis(x=x, fs=1.7, toffset=2000.0, later=later)))
    assert (data.fs, data.start) == (2, 1_456_819_203.5)
    assert_array_equal(data["a"], np.insert(X, 3, np.nan))


def test_ltpda_containers(saved):
    for container, objs in (
        ("collection", cell(analysis(), analysis("b"))),
        ("matrix", analysis()),
    ):
        data = read(saved(objs=instance(container, objs=objs)))
        assert data.names == ["a", "b"][: np.size(objs)]


def test_ltpda_times_that_cannot_be_used(saved):
    path = saved(good=analysis(), bad=analysis("b", x=np.array([[0, 1, 2.4, 3, 4.3]]).T))
    with pytest.raises(InputError, match=r"irregular.* of 'b'"):
        read(path)
    assert read(path, channels="a").names == ["a"]
    assert read(path, fs=3, time=False).names == ["a", "b"]
    with pytest.raises(InputError, match="are in 'ms'"):
        read(saved(objs=analysis(xunits=unit("s", [1], np.int8([-3])))))
    with pytest.raises(InputError, match="neither times nor a rate"):
        read(saved(objs=analysis(fs=np.nan)))


def test_the_units_of_a_table(saved):
    properties = mattables.table_to_mat(pd.DataFrame({"time": 50.0 * np.arange(5), "x": X}))
    properties["props"]["VariableUnits"][0, 0] = cell("ms", "nm")
    data = read(saved(run=instance("table", **properties), other=X))
    assert (data.units, data.fs) == ({"x": "nm"}, 20)
    assert data.warnings[0].details["names"] == ["other"]


def test_an_object_of_another_class_is_named(saved):
    with pytest.raises(InputError, match=r"'run \(timeseries\)'"):
        read(saved(run=instance("timeseries", Data=X)))


def test_a_moku_legend_names_the_columns(tmp_path):
    moku = {
        "comment": "% Moku:Datalogger",
        "data": np.c_[np.arange(5) / 10, X],
        "legend": cell("Time", "Phase 1 (cyc)"),
    }
    scipy.io.savemat(tmp_path / "a.mat", {"moku": moku})
    data = read(tmp_path / "a.mat")
    assert (data.units, data.fs) == ({"Phase 1": "cyc"}, 10)
    assert_array_equal(data["Phase 1"], X)
