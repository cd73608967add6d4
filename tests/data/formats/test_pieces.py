"""The pieces of a file, put together, are what `read` gives."""

import dataclasses
import gzip
import json
import pickle
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bayes_tm import InputError, read
from bayes_tm.data.formats import text
from bayes_tm.data.formats.pieces import Piece, cut
from bayes_tm.data.tables import blocks, scan

ROWS, MIDNIGHT = 1500, 1_706_745_600  # The start of 1 February 2024.


@pytest.fixture(autouse=True, scope="module")
def small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "ROWS", 400)
        patch.setattr(scan, "_OVERLAP", 100)
        patch.setattr(text, "BLOCK", 9000)
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pieces")


def check(path, every, whole=False, rounding=0.0, **reading):
    """Compare each piece with its span, and return those that hold samples."""
    expected, pieces, first, found = read(path, **reading), cut(path, every, **reading), 0, []
    assert len(pieces) == len({piece.index for piece in pieces}) == pieces[-1].count
    for piece in pieces:
        assert piece.whole == whole
        stop = min(round((piece.index + 1) * (every * expected.fs)), len(expected))
        piece = Piece(**json.loads(json.dumps(dataclasses.asdict(piece))))
        if all(np.isnan(expected[name][first:stop]).all() for name in expected.names):
            with pytest.raises(InputError, match=f"piece {piece.index + 1} of .* wholly in a gap"):
                piece.read()
        else:
            found.append(part := piece.read())
            assert (part.fs, part.units, part.sources) == (
                expected.fs,
                expected.units,
                expected.sources,
            )
            assert part.names == expected.names
            assert (part.clock.dated, part.clock.assumed) == (
                expected.clock.dated,
                expected.clock.assumed,
            )
            assert part.start == pytest.approx(expected.times[first], rel=1e-15, abs=1e-9)
            for name in part.names:
                span = expected[name][first:stop]
                np.testing.assert_allclose(part[name], span, rtol=0, atol=rounding)
        first = stop
    assert first == len(expected)
    return found


def table(times, seed=0):
    x, y = np.random.default_rng(seed).normal(size=(2, len(times))).round(6)
    x[np.random.default_rng(seed).integers(len(x), size=5)] = np.nan
    return pd.DataFrame({"time [s]": times, "x [m]": x, "y": y})


def dated(frame, form=None, name="time"):
    dates = pd.to_datetime((frame["time [s]"] * 1000).round(), unit="ms")
    times = dates.dt.strftime(form) if form else dates
    return frame.assign(**{"time [s]": times}).rename(columns={"time [s]": name})


def hdf5(path, frame, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, column in frame.items():
            file.create_dataset(name, data=column.to_numpy())


def netcdf(path, frame):
    data = xr.Dataset.from_dataframe(
        dated(frame).set_axis(["time", "x", "y"], axis=1).set_index("time")
    )
    packing = {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -32768}
    data.to_netcdf(path, engine="h5netcdf", encoding={"x": packing})


def numpy(save):
    def write(path, frame):
        with open(path, "wb") as file:
            save(file, frame)

    return write


def european(path, frame):
    rows = frame.to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n").replace(
        "[m", "[µm"
    )
    path.write_bytes(f"Messung 7\r\n\r\n{rows}Summe;1;2\r\n".encode("utf-16"))


TIMED = {
    "HDF5": hdf5,
    "NetCDF": netcdf,
    "records": numpy(lambda file, frame: np.save(file, frame.to_records(index=False))),
    "npz": numpy(lambda file, frame: np.savez(file, **frame)),
    "Parquet": lambda path, frame: frame.to_parquet(path, row_group_size=700),
    "Parquet with an index": lambda path, frame: dated(frame).set_index("time").to_parquet(path),
    "CSV": lambda path, frame: frame.to_csv(path, index=False, na_rep="nan"),
    "ISO dates": lambda path, frame: dated(frame).to_csv(path, index=False),
    "UTF-16, with commas": european,
}


@pytest.mark.parametrize("form", TIMED)
@settings(max_examples=3)
@given(
    gaps=st.lists(
        st.tuples(st.integers(5, ROWS - 400), st.integers(1, 390)), min_size=1, max_size=2
    ),
    fs=st.sampled_from([10, 0.5, 4]),
    samples=st.floats(300, 2 * ROWS),
)
def test_the_pieces_of_a_file_with_times_are_its_spans(folder, form, gaps, fs, samples):
    frame = table(MIDNIGHT + (np.arange(ROWS) - 700) / fs)
    frame = frame.drop([k for first, size in gaps for k in range(first, first + size)])
    TIMED[form](folder / "timed", frame.reset_index(drop=True))
    assert check(folder / "timed", samples / fs)


UNTIMED = {
    "HDF5 series": (lambda path, frame: hdf5(path, frame, fs=2.0, t0=1e9), {}),
    "HDF5": (hdf5, {"fs": 2, "channels": ["y"], "units": {"y": "V"}}),
    "matrix": (numpy(lambda file, frame: np.save(file, frame.to_numpy())), {"fs": 2}),
    "wide matrix": (numpy(lambda file, frame: np.save(file, frame.to_numpy().T)), {"fs": 2}),
    "npz": (numpy(lambda file, frame: np.savez(file, fs=2, t0=7, **frame)), {}),
    "Parquet": (lambda path, frame: frame.to_parquet(path), {"fs": 2}),
    "Parquet, timed by a range": (
        lambda path, frame: frame.set_axis(pd.RangeIndex(9, 9 + ROWS, name="time")).to_parquet(
            path
        ),
        {},
    ),
    "preamble": (
        lambda path, frame: path.write_text(f"# fs: 2 Hz\n# t0: 5\n{frame.to_csv()},,\n,,\n"),
        {},
    ),
}


@pytest.mark.parametrize("form", UNTIMED)
@settings(max_examples=2)
@given(every=st.floats(374.5, 900))
def test_the_pieces_of_a_file_with_a_rate_are_its_spans(folder, form, every):
    write, reading = UNTIMED[form]
    write(folder / "rated", table(np.arange(ROWS)).drop(columns="time [s]"))
    assert check(folder / "rated", every, **reading)


TICKS = np.arange(float(ROWS))
JITTER = np.random.default_rng(1).normal(0, 0.01, ROWS)
CLOCKS = {
    "jitter at an odd rate": TICKS * 1.000_123 + JITTER,
    "restarts off the grid": TICKS + 300.3 * (TICKS > 650) + 0.4 * (TICKS > 1100),
    "a short first run": TICKS + 0.25 * (TICKS > 200),
    "rounded": np.round(TICKS / 80, 2),
    "repeating": TICKS // 10,
    "rows with no time": np.where((TICKS % 401 == 400) | (abs(TICKS - 900) < 30), np.nan, TICKS),
    "every other row lost, later on": TICKS + np.maximum(TICKS - 900, 0),
    "nanoseconds": 10**18 + 7 + np.arange(ROWS) * 10**8,
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_awkward_stamps_give_the_grid_of_the_whole_file(folder, clock):
    hdf5(path := folder / "stamps", table(CLOCKS[clock]))
    reading = {"nanoseconds": {"time_unit": "ns"}, "rounded": {"fs": 80}}.get(clock, {})
    assert len(check(path, 230 / read(path, **reading).fs, rounding=1e-9, **reading)) > 5


@pytest.mark.parametrize(
    ("form", "name", "first", "step"),
    [
        ("%H:%M:%S", "time", MIDNIGHT - 900, 1),
        ("%m/%d/%Y %H:%M:%S", "time", MIDNIGHT, 120),
        ("%Y-%m-%d %H:%M:%S", "time [Europe/Berlin]", 1_729_987_200, 6),
    ],
)
def test_dates_that_only_the_whole_file_explains(folder, form, name, first, step):
    times = first + step * TICKS
    if "Berlin" in name:  # At three, summer time ends.
        times += 3600 * (times < first + 7200)
    dated(table(times), form, name).to_csv(folder / "dates", index=False)
    assert len(read(folder / "dates")) == ROWS
    assert len(check(folder / "dates", 400 * step)) == 4


def test_a_channel_that_starts_late_is_in_every_piece(folder):
    frame = table(TICKS).assign(y=np.where(TICKS > 1200, 0.5, np.nan), z=np.nan, note="ok")
    frame.to_csv(folder / "late", index=False)
    first, *_, last = check(folder / "late", 500)
    assert first.names == last.names == ["x", "y"]
    assert first.warnings[0].details["names"] == ["z", "note"]


def test_a_piece_tells_of_its_own_faults_only(folder):
    lines = table(TICKS).fillna(0).drop(range(700, 710)).to_csv(index=False).splitlines()
    (path := folder / "faults").write_text("\n".join(lines) + "\n")
    first, second, third = check(path, 500)
    assert not first.warnings + third.warnings
    assert "10 of 500 rows are missing, in 1 gap(s), the first before line 702" in str(
        *second.warnings
    )
    closed = check(path, 500, time=False, fs=1, channels="x")
    assert [[w.code for w in part.warnings] for part in closed] == [[], ["clock-steps"], []]
    lines[1300] = "1309.0,OVER,1"
    path.write_text("\n".join(lines) + "\n")
    *sound, faulty = cut(path, 500)
    assert [len(piece.read()) for piece in sound] == [500, 500]
    with pytest.raises(InputError, match="'OVER' at line 1301"):
        faulty.read()
    assert np.isnan(check(path, 500, missing="OVER")[-1]["x"][309])


def two_rates(path, frame):
    with h5py.File(path, "w") as file:
        for name, step in (("x", 1), ("y", 2)):
            file[name] = frame["y"][::step]
            file[name].attrs["fs"] = 1 / step


@pytest.mark.parametrize(
    "write",
    [
        lambda path, frame: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
        numpy(lambda file, frame: np.savez_compressed(file, **frame)),
        numpy(lambda file, frame: savemat(file, {"t": frame["time [s]"], "x": frame["y"]})),
        two_rates,
    ],
)
def test_other_files_are_read_whole_and_say_so(folder, write):
    write(folder / "whole", table(TICKS + 900 * (TICKS > 600)))
    assert check(folder / "whole", 400, whole=True)


def test_with_no_length_a_file_is_one_piece_and_is_not_read(folder):
    (path := folder / "one").write_text("t,x\n0,1\n1,2\n2,3\n1,4\n")
    (piece,) = cut(path, None)
    assert pickle.loads(pickle.dumps(piece)) == piece == Piece(str(path), 0, 1, False)
    with pytest.raises(InputError, match="not sorted"):
        piece.read()


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (np.where(TICKS == 1200, 3, TICKS), "not sorted: 3 at line 1202"),
        (np.where(TICKS == 1200, 1199, TICKS), "repeated at line 1202"),
        (np.where(TICKS == 1200, 1200.4, TICKS), "irregular: the time 1200.4 at line 1202"),
        (TICKS + 1e-6 * TICKS**2, "irregular.* has drifted"),
        (TICKS + 1e9 * (TICKS > 1199), "at line 1202, which leaves over 99 %"),
    ],
)
def test_times_that_read_refuses_are_refused(folder, times, cause):
    table(times).to_csv(path := folder / "bad", index=False)
    for call in (read, lambda path: cut(path, 100)):
        with pytest.raises(InputError, match=cause):
            call(path)


def test_lost_rows_of_a_table_with_no_times_are_refused(folder):
    frame = table(TICKS).drop(columns="time [s]").drop(800)
    for write in (frame.to_csv, frame.to_parquet):
        write(folder / "lost")
        with pytest.raises(InputError, match="from 799 to 801"):
            cut(folder / "lost", 100, fs=1)


def test_a_bad_file_or_length_is_refused_with_its_cause(folder):
    hdf5(path := folder / "short", table(TICKS))
    for every, cause in ((0, "above zero"), (np.nan, "above zero"), (0.5, "as 1.01 s or more")):
        with pytest.raises(InputError, match=cause):
            cut(path, every)
    assert len(cut(path, np.inf)) == 1
    last = cut(path, 500)[-1]
    hdf5(path, table(TICKS[:1200]))
    with pytest.raises(InputError, match="shorter since it was cut"):
        last.read()
    for content, cause in ((path.read_bytes()[:3000], "damaged or cut short"), (b"", "is empty")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"short.*{cause}"):
            cut(path, 500)


@pytest.mark.parametrize("form", ["HDF5", "npz"])
def test_memory_is_bounded_by_the_piece(folder, form, monkeypatch):
    monkeypatch.setattr(blocks, "ROWS", 20_000)
    TIMED[form](path := folder / "long", frame := table(np.arange(1e6)))

    def peak(call):
        tracemalloc.start()
        try:
            call()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    column = frame["y"].nbytes
    assert (
        peak(lambda: cut(path, 20_000)[30].read())
        < column / 2
        < 3 * column
        < peak(lambda: read(path))
    )
