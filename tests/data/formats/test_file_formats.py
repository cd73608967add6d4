"""Binary formats and LabVIEW, written by the libraries that own them."""

import datetime as dt
import gzip
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from bayes_tm import InputError, read
from bayes_tm.data import limits

T = 100 + np.arange(200) / 20
X, Y = np.random.default_rng(0).normal(size=(2, 200)).round(6)
COLUMNS = {"time": T, "x": X, "y": Y}


def hdf5(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, values in arrays.items():
            file[name] = values


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)


def parquet(path, frame):
    pytest.importorskip("pyarrow")
    frame.to_parquet(path)


def matlab(path, variables, version):
    pytest.importorskip("matio").save_to_mat(str(path), variables, version=version)


def netcdf(path):
    import xarray as xr

    data = xr.Dataset(
        {"x": ("time", X), "y": ("time", Y)}, {"time": pd.to_datetime(T, unit="s").round("ms")}
    )
    data.to_netcdf(path, engine="h5netcdf")


def lvm(segments, delta="0.050000", columns="No"):
    lines = ["LabVIEW Measurement\t", f"X_Columns\t{columns}", "Time_Pref\tRelative"]
    lines.append("***End_of_Header***")
    for x0, clock, rows in segments:
        lines += ["", "Channels\t2", "Date\t2020/01/31\t2020/01/31", f"Time\t{clock}\t{clock}"]
        lines += [f"X0\t{x0}\t{x0}", f"Delta_X\t{delta}\t{delta}", "***End_of_Header***"]
        lines.append("X_Value\tx\ty\tComment")
        lines += [f"{T[k] if columns == 'One' else ''}\t{X[k]}\t{Y[k]}" for k in rows]
    return "\r\n".join(lines) + "\r\n"


RECORDS = np.rec.fromarrays([T, X, Y], names="time,x,y")
ROWS = [list(COLUMNS), *zip(T, X, Y, strict=True)]
WRITERS = {
    "records.npy": lambda p: np.save(p, RECORDS),
    "time.npz": lambda p: np.savez(p, **COLUMNS),
    "rate.npz": lambda p: np.savez_compressed(p, x=X, y=Y, fs=20, t0=100),
    "time.h5": lambda p: hdf5(p, COLUMNS),
    "group.h5": lambda p: hdf5(p, {"run/x": X, "run/y": Y}, sample_rate=20, t0=100),
    "scalars.h5": lambda p: hdf5(p, {"x": X, "y": Y, "dt": np.float32(0.05), "t0": 100}),
    "records.h5": lambda p: hdf5(p, {"table": RECORDS}),
    "xarray.nc": netcdf,
    "plain.mat": lambda p: scipy.io.savemat(p, COLUMNS | {"note": "hello"}),
    "struct.mat": lambda p: scipy.io.savemat(
        p, {"run": {"x": X, "y": Y, "Fs": 20, "t0": 100}}, do_compression=True, oned_as="column"
    ),
    "v73.mat": lambda p: matlab(p, {k: v[:, None] for k, v in COLUMNS.items()}, "v7.3"),
    "table.mat": lambda p: matlab(p, {"run": pd.DataFrame(COLUMNS)}, "v7"),
    "column.parquet": lambda p: parquet(p, pd.DataFrame(COLUMNS)),
    "index.parquet": lambda p: parquet(p, pd.DataFrame(COLUMNS).set_index("time")),
    "sheet.xlsx": lambda p: workbook(p, cover=[["Run", 7]], data=[["A title"], [], *ROWS]),
    "one.lvm": lambda p: p.write_text(
        lvm([(100, "10:00:00", range(200))], columns="One"), newline=""
    ),
    "segments.lvm": lambda p: p.write_text(
        lvm([(100, "10:00:00", range(80)), (104, "10:00:04.01", range(80, 200))]), newline=""
    ),
    "clocked.lvm": lambda p: p.write_text(
        lvm([(100, "10:00:00", range(80)), (100, "10:00:04", range(80, 200))]), newline=""
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_recording(tmp_path, name):
    WRITERS[name](tmp_path / name)
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    for path in (tmp_path / name, tmp_path / "packed"):
        data = read(path)
        assert (data.names, data.fs, data.start, data.warnings) == (["x", "y"], 20, 100, ())
        assert_array_equal([data["x"], data["y"]], [X, Y])
    only = read(tmp_path / name, channels=["Y"])
    assert (only.names, only.fs, only.start) == (["y"], 20, 100)
    with pytest.raises(InputError, match="fs is 30 Hz"):
        read(tmp_path / name, fs=30)
    assert read(tmp_path / name, fs=30, time=False).fs == 30


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_input_error_and_nothing_else(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    whole, rng = path.read_bytes(), np.random.default_rng(5)
    for end in rng.integers(0, len(whole), 6):
        path.write_bytes(whole[:end])
        try:
            data = read(path, fs=20)
        except InputError:
            continue
        assert name.endswith(("lvm", "mat")), "only these may end at a row or a variable"
        assert_array_equal(data["x"], X[: len(data)])
    for _ in range(12):
        garbled = np.frombuffer(whole, np.uint8).copy()
        garbled[rng.integers(0, len(whole), 3)] = rng.integers(0, 256, 3)
        path.write_bytes(garbled.tobytes())
        try:
            assert len(read(path)) > 0
        except InputError as error:
            assert name in str(error)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_bare_matrix_is_a_table_without_a_header(tmp_path, transpose):
    matrix = np.array([T, X, Y])
    np.save(tmp_path / "a.npy", matrix.T if transpose else matrix)
    data = read(tmp_path / "a.npy")
    assert (data.names, data.fs) == (["col2", "col3"], 20)
    assert_array_equal(data["col3"], Y)


def test_tiny_single_precision_integer_counts_and_infinities(tmp_path):
    tiny = (1e-21 * X).astype(np.float32)
    counts = np.resize(np.array([-(2**31), 2**31 - 1, 7], dtype=">i4"), 200)
    hdf5(tmp_path / "a.h5", {"h": tiny, "n": counts, "y": np.r_[Y[:197], [-np.inf] * 3]}, fs=20)
    data = read(tmp_path / "a.h5")
    assert data["h"].dtype == data["n"].dtype == np.float64
    assert (data["h"].tolist(), data["n"].tolist()) == (tiny.tolist(), counts.tolist())
    assert_array_equal(data["y"], np.r_[Y[:197], [np.nan] * 3])
    assert [w.details["channels"] for w in data.warnings] == [{"y": 3}]


def test_series_at_two_rates_are_joined(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, fs in (("slow", 16), ("fast", 64)):
            file[name] = np.sin(np.arange(20 * fs) / fs)
            file[name].attrs.update(dx=1 / fs, x0=0, unit="m")
    data = read(tmp_path / "a.h5")
    assert (data.fs, data.units) == (16, {"fast": "m", "slow": "m"})
    assert np.abs(data["fast"] - np.sin(data.times)).max() < 1e-8
    assert read(tmp_path / "a.h5", channels="fast").fs == 64


def test_netcdf_scaling_and_fill_values(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time"], file["x"] = [0, 1, 2], np.array([2, -999, 4], dtype="i2")
        file["time"].attrs["units"] = "minutes since 1970-01-02 00:00:00"
        file["x"].attrs.update(scale_factor=0.5, add_offset=10, _FillValue=-999, units="K")
    data = read(tmp_path / "a.h5")
    assert (data.fs, data.start, data.units) == (1 / 60, 86400, {"x": "K"})
    assert_array_equal(data["x"], [11, np.nan, 12])


def netcdf_variables(path, **variables):
    """Write each (values, attributes) along one dimension, marked as the NetCDF library does."""
    with h5py.File(path, "w") as file:
        for name, (values, attributes) in variables.items():
            values = np.asarray(values)
            fill = {"f": 9.969209968386869e36, "i": 1 - 2 ** (8 * values.itemsize - 1)}
            dataset = file.create_dataset(
                name, (4,), values.dtype, fillvalue=fill[values.dtype.kind]
            )
            dataset[: len(values)] = values
            dataset.attrs.update(attributes, _Netcdf4Coordinates=[0])


@pytest.mark.parametrize(
    ("values", "attributes", "expected"),
    [
        (np.float32([1, 2, 3]), {}, [1, 2, 3, np.nan]),
        (np.int16([1, 2, 3]), {"scale_factor": [0.1]}, [0.1, 0.2, 3 * 0.1, np.nan]),
        (np.int8([-56, -127, 3, 4]), {"_Unsigned": "true"}, [200, 129, 3, 4]),
        (np.float32([0, 1, 5, 6]), {"valid_range": [1, 5]}, [np.nan, 1, 5, np.nan]),
        (np.int16([0, 1, 5, 6]), {"valid_max": 5, "add_offset": 9.0}, [9, 10, 14, np.nan]),
    ],
)
def test_netcdf_values_that_are_not_what_is_stored(tmp_path, values, attributes, expected):
    netcdf_variables(tmp_path / "a.nc", time=(range(4), {}), x=(values, attributes))
    assert_array_equal(read(tmp_path / "a.nc")["x"], expected)


@pytest.mark.parametrize("name", ["time", "obs"])
@pytest.mark.parametrize(
    ("unit", "start"),
    [
        ("seconds since 1970-1-2 0:0:0", 86400),
        ("seconds since 1970-01-02 12", 129600),
        ("seconds since 1970-01-02 00:00:00.5 -6:00", 108000.5),
        ("seconds since start", 0),
    ],
)
def test_netcdf_epochs(tmp_path, name, unit, start):
    netcdf_variables(tmp_path / "a.nc", **{name: (range(4), {"units": unit}), "x": (X[:4], {})})
    data = read(tmp_path / "a.nc")
    assert (data.names, data.fs, data.start) == (["x"], 1, start)


def test_a_model_calendar_gives_no_unix_time(tmp_path):
    stamps = (range(4), {"units": "days since 2020-01-01", "calendar": "360_day"})
    netcdf_variables(tmp_path / "a.nc", time=stamps, x=(X[:4], {}))
    with pytest.raises(InputError, match="360_day calendar"):
        read(tmp_path / "a.nc")
    assert read(tmp_path / "a.nc", fs=2, time=False).fs == 2


@pytest.mark.parametrize(
    ("scalars", "attributes"),
    [
        ({"dt": (50, "ms"), "t0": (100_000, "ms")}, {}),
        ({"fs": (0.02, "kHz"), "t0": (40, "seconds since 1970-01-01 00:01"), "dT": (3, "K")}, {}),
        ({"t0": (100, "")}, {"fs": 20}),
        ({"t0": (100, "")}, {"dx": 0.05}),
        ({}, {"wf_increment": 0.05, "wf_start_offset": 100}),
    ],
)
def test_hdf5_rates_and_starts_wherever_they_are_stated(tmp_path, scalars, attributes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["T"] = X
        file["T"].attrs.update(attributes, unit_string="K")
        for name, (value, unit) in scalars.items():
            file[name] = value
            file[name].attrs["units"] = unit
    data = read(tmp_path / "a.h5")
    assert (data.units, data.fs, data.start) == ({"T": "K"}, 20, 100)


def test_a_named_time_is_not_passed_over_for_a_stated_rate(tmp_path):
    hdf5(tmp_path / "a.h5", {"tick": T, "x": X}, fs=20)
    data = read(tmp_path / "a.h5", time="tick")
    assert (data.names, data.start) == (["x"], 100)


def test_parquet_keeps_a_column_of_durations_when_channels_are_picked(tmp_path):
    lapse = pd.to_timedelta(np.rint(1000 * T), "ms")
    parquet(tmp_path / "a.parquet", pd.DataFrame({"y": Y, "lapse": lapse, "x": X}))
    data = read(tmp_path / "a.parquet", channels="x")
    assert (data.fs, data.start) == (20, 100)


def test_excel_times_of_day_that_run_past_24_hours(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["time", "x"])
    for k in range(200):
        book.active.append([k / 48, X[k]])
        book.active.cell(k + 2, 1).number_format = "hh:mm:ss"
    book.save(tmp_path / "a.xlsx")
    data = read(tmp_path / "a.xlsx")
    assert (data.fs, data.start, len(data)) == (1 / 1800, 0, 200)


def test_arrays_of_different_lengths(tmp_path):
    np.savez(tmp_path / "a.npz", **COLUMNS, gains=[1, 2, 3])
    assert read(tmp_path / "a.npz").warnings[0].details["names"] == ["gains"]
    np.savez(tmp_path / "a.npz", x=X, y=Y[:-1], fs=1)
    with pytest.raises(InputError, match="'x' has 200, 'y' has 199"):
        read(tmp_path / "a.npz")


def test_excel_dates_and_sheets(tmp_path):
    first = dt.datetime(2024, 2, 1, 23, 59, 59)
    rows = [["when", "x"], *([first + dt.timedelta(seconds=k / 10), X[k]] for k in range(60))]
    workbook(tmp_path / "a.xlsx", one=rows, two=ROWS)
    with pytest.raises(InputError, match=r"'one', 'two'.*--sheet"):
        read(tmp_path / "a.xlsx")
    data = read(tmp_path / "a.xlsx", sheet="One")
    assert (data.fs, data.start) == (10, first.replace(tzinfo=dt.UTC).timestamp())
    assert_array_equal(data["x"], X[:60])


@pytest.mark.parametrize(
    ("delta", "fs"),
    [("0.000977", 1024), ("0.000195", 5120), ("0.001000", 1000), ("0.003000", 1 / 0.003)],
)
def test_labview_rounds_its_step(load, delta, fs):
    assert load(lvm([(0, "10:00:00", range(200))], delta)).fs == fs


def test_a_matlab_cell_with_a_garbled_size(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"c": np.array(["a", X], dtype=object)})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[163] = 0x20  # The top byte of the number of rows.
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match="damaged or cut short at byte"):
        read(tmp_path / "a.mat", fs=1)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 2)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", x=X, trap=trap)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickled"):
            read(tmp_path / name, fs=1)
    assert not (tmp_path / "sprung").exists()
    np.load(tmp_path / "a.npy", allow_pickle=True)
    assert (tmp_path / "sprung").exists()


def test_hdf5_does_not_reach_into_other_files(tmp_path):
    X.tofile(tmp_path / "other.bin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (200,), "f8", external=[(tmp_path / "other.bin", 0, 1600)])
    with pytest.raises(InputError, match="stored in other files"):
        read(tmp_path / "a.h5", fs=1)


@pytest.mark.parametrize(
    ("name", "module"),
    [("sheet.xlsx", "openpyxl"), ("index.parquet", "pyarrow.parquet"), ("table.mat", "matio")],
)
def test_a_missing_extra_gives_the_line_to_install(tmp_path, monkeypatch, name, module):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'pip install "bayes-tm\[formats\]"'):
        read(tmp_path / name)


def test_a_month_of_34_channels_at_10_hz_is_within_the_limits(monkeypatch):
    month = 31 * 864_000
    monkeypatch.setattr(limits, "free_memory", lambda: 16 * 10**9)
    limits.check_size(month, 34)
    limits.check_unpacked(month * 35 * 25)
    monkeypatch.setattr(limits, "free_memory", lambda: 4 * 10**9)
    with pytest.raises(InputError, match="GB of memory, and 4 GB are free"):
        limits.check_size(month, 34)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((2 * 10**9,), "samples are more"), ((9000, 5000), "channels are more"), ((10**11,), "GB")],
)
def test_a_huge_dataset_is_refused_before_it_is_loaded(tmp_path, shape, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", shape, "f8", chunks=True)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.h5", fs=1)


def test_a_long_text_is_refused_from_its_opening(load, monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 50 * 10**6)
    with pytest.raises(InputError, match=r"1,\d{3},\d{3} samples of 1 channels need"):
        load(b"1.5\n" * 2 * 10**6, fs=1)


def test_text_past_the_limits(load, monkeypatch):
    with pytest.raises(InputError, match="channels are more"):
        load(("1.5," * 5000 + "\n") * 3, fs=1)
    with pytest.raises(InputError, match="line is longer"):
        load(gzip.compress(b"1.5," * 10**6))
    monkeypatch.setattr(limits, "MAX_UNPACKED", 10**5)
    with pytest.raises(InputError, match="once unpacked"):
        load(gzip.compress(b"1.5\n" * 10**6), fs=1)
