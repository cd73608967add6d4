"""Files of several clocks, zones and fill values: `read` agrees with the library that wrote them.

Each channel samples a slow wave of its own phase, so its values show when it was taken. Any
choice of channels must lie on the times that the library gives for them, gaps and all.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bayes_tm import as_recording, read

ORIGIN = np.datetime64("2021-03-04T05:06:07", "ns")
SECOND = np.timedelta64(1, "s")
GAP = 3
"""The sample that holds a channel's fill value. It is so early that no join reaches past it."""


@dataclass(frozen=True)
class Axis:
    name: str
    start: float
    step: float
    count: int
    zone: tuple[str, int]

    @property
    def seconds(self):
        return self.start + self.step * np.arange(self.count)

    @property
    def dates(self):
        return ORIGIN + np.rint(self.seconds * 1e9).astype("m8[ns]")

    def unit(self, signed=False):
        """Return a unit that counts from `ORIGIN`, in the zone's time."""
        spelling, minutes = self.zone
        local = pd.Timestamp(ORIGIN) + pd.Timedelta(minutes=minutes)
        sign = "+" if signed and spelling[:1].isdigit() else ""
        return f"seconds since {local:%F %T} {sign}{spelling}".strip()


@dataclass(frozen=True)
class Channel:
    name: str
    axis: Axis
    kind: type
    fill: np.floating

    def wave(self, seconds):
        return np.sin(seconds / 9 + ord(self.name))

    @property
    def stored(self):
        values = self.wave(self.axis.seconds).astype(self.kind)
        values[GAP] = float(str(self.fill))
        return values


@st.composite
def layouts(draw):
    """Return axes, of which some may have no channel, channels, and a choice of those."""
    names = draw(st.permutations(["time", "mag_time", "time2", "Epoch"]))[: draw(st.integers(2, 3))]
    zones = [("", 0), ("0:00", 0), ("5:30", 330), ("-6:00", -360), ("+01", 60), ("UTC", 0)]
    axes = [
        Axis(
            name,
            draw(st.sampled_from([0, 0.125, 7, 30.5])),
            draw(st.sampled_from([0.5, 1])),
            draw(st.sampled_from([640, 640, 701])),
            draw(st.sampled_from(zones)),
        )
        for name in names
    ]
    widths = st.sampled_from([np.float32, np.float64])
    channels = [
        Channel(
            name,
            draw(st.sampled_from(axes)),
            draw(widths),
            draw(widths)(draw(st.sampled_from([-1e31, -999.9, 99999]))),
        )
        for name in "xyz"[: draw(st.integers(1, 3))]
    ]
    chosen = st.lists(st.sampled_from([c.name for c in channels]), min_size=1, unique=True)
    return axes, channels, draw(st.none() | chosen)


def netcdf(path, axes, channels):
    def dataset(signed):
        return xr.Dataset(
            {c.name: (c.axis.name, c.stored, {"missing_value": c.fill}) for c in channels},
            {a.name: (a.name, a.seconds, {"units": a.unit(signed)}) for a in axes},
        )

    dataset(False).to_netcdf(path, engine="h5netcdf")
    # xarray's own parser needs the sign that the CF conventions let a zone omit.
    found = xr.decode_cf(dataset(True), mask_and_scale=False)
    return {c.name: (found[found[c.name].dims[0]].values, found[c.name].values) for c in channels}


def hdf5_groups(path, axes, channels):
    """The first axis lies at the root, where the channels of every group can see it."""
    groups = {axis: f"/run{k}" if k else "" for k, axis in enumerate(axes)}
    with h5py.File(path, "w") as file:
        for axis, group in groups.items():
            file.create_dataset(f"{group}/time", data=axis.seconds).attrs["units"] = axis.unit()
        for c in channels:
            own = file.create_dataset(f"{groups[c.axis]}/{c.name}", data=c.stored)
            own.attrs["_FillValue"] = c.fill
    with h5py.File(path) as file:
        found = {c.name: file[f"{groups[c.axis]}/{c.name}"] for c in channels}
        return {
            name: (ORIGIN + (own.parent["time"][:] * 1e9).astype("m8[ns]"), own[:])
            for name, own in found.items()
        }


def cdf(path, axes, channels):
    cdflib = pytest.importorskip("cdflib")
    first = int(cdflib.cdfepoch.compute_tt2000([2021, 3, 4, 5, 6, 7, 0, 0, 0]))
    spec = {"Num_Elements": 1, "Rec_Vary": True, "Dim_Sizes": [], "Compress": 0}
    reals = {np.float32: "CDF_REAL4", np.float64: "CDF_REAL8"}
    with cdflib.cdfwrite.CDF(path) as file:
        for axis in axes:
            epochs = first + (axis.dates - ORIGIN).astype(np.int64)
            file.write_var(spec | {"Variable": axis.name, "Data_Type": 33}, {}, epochs)
        for c in channels:
            attributes = {"DEPEND_0": c.axis.name, "VAR_TYPE": "data"}
            attributes["FILLVAL"] = [c.fill, reals[type(c.fill)]]
            kind = getattr(file, reals[c.kind])
            file.write_var(spec | {"Variable": c.name, "Data_Type": kind}, attributes, c.stored)
    file = cdflib.CDF(path)
    epochs = {c.name: file[file.varattsget(c.name)["DEPEND_0"]] for c in channels}
    return {name: (cdflib.cdfepoch.to_datetime(own), file[name]) for name, own in epochs.items()}


def tdms(path, axes, channels):
    """The axis named time is a channel of dates, and the others are those of waveforms."""
    nptdms = pytest.importorskip("nptdms")
    objects = [
        nptdms.ChannelObject(a.name, "time", a.dates.astype("M8[us]"))
        for a in axes
        if a.name == "time"
    ]
    for c in channels:
        timing = {"wf_increment": float(c.axis.step), "wf_start_offset": c.axis.start - 2.0}
        timing["wf_start_time"] = (ORIGIN + 2 * SECOND).astype("M8[us]")
        values = np.where(np.arange(c.axis.count) == GAP, np.nan, c.stored)  # It has no other fill.
        own = {} if c.axis.name == "time" else timing
        objects.append(nptdms.ChannelObject(c.axis.name, c.name, values, own))
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment(objects)
    file = nptdms.TdmsFile.read(str(path))
    found = {c.name: file[c.axis.name][c.name] for c in channels}
    return {
        name: (own.time_track(True) if own.properties else file["time"]["time"][:], own[:])
        for name, own in found.items()
    }


def assert_agrees(data, library, channels):
    assert (sorted(data.names), data.clock.dated) == (sorted(c.name for c in channels), True)
    seconds = data.times - ORIGIN.astype("M8[s]").astype(float)
    one_grid = len({(c.axis.start, c.axis.step, c.axis.count) for c in channels}) == 1
    for channel in channels:
        dates, values = library[channel.name]
        own = (dates - ORIGIN) / SECOND
        if one_grid:
            assert_allclose(seconds, own, rtol=0, atol=1e-6)
            expected = np.where(np.arange(len(own)) == GAP, np.nan, values)
            assert_array_equal(data[channel.name], expected)
        else:
            assert own[0] <= seconds[0] < seconds[-1] <= own[-1]
            known = np.isfinite(data[channel.name])
            assert known[GAP + 2 :].all()
            expected = channel.wave(seconds[known])
            assert_allclose(data[channel.name][known], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("write", [netcdf, hdf5_groups, cdf, tdms])
@given(layout=layouts())
def test_any_choice_of_channels_has_the_times_and_values_of_the_library(write, layout):
    axes, channels, names = layout
    chosen = [c for c in channels if names is None or c.name in names]
    with tempfile.TemporaryDirectory() as folder:
        library = write(path := Path(folder, "a.cdf"), axes, channels)
        assert_agrees(read(path, channels=names), library, chosen)
        if write is netcdf:
            with xr.open_dataset(path, engine="h5netcdf", decode_times=False) as data:
                assert_agrees(as_recording(data, channels=names), library, chosen)
