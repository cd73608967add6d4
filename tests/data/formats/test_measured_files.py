"""Files that other programs wrote."""

import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_tm as btm

PHASEMETER = ["Set Frequency", "Frequency", "Phase", "I", "Q"]
TEMPLATES = ["template_plus_1e18", "template_cross_1e18"]
FILES = {
    "boulder_mag_1min.csv": (["F_nT", "H_nT", "E_nT", "Z_nT"], 1 / 60, 41592),
    "seismometer_huddle.csv": (["unknown_counts", "sts2_counts"], 200, 120000),
    "gw150914.csv": (["H1_1e21", "L1_1e21", *TEMPLATES], 1024, 32768),
    "moku_phasemeter.csv.zip": (
        [f"Input {k} {name}" for k in (1, 2) for name in PHASEMETER],
        37.252902985,
        9986,
    ),
    "caesium_phase.txt.gz": (["col1"], 1, 556990),
    "formats/oscilloscope.csv": (["1", "2"], 1e9, 2000),
    "formats/short.lvm": (["Excitation (Trigger)", "Response (Trigger)"], 25600, 10),
    "formats/multi_time_column.lvm": (["Voltage", "Acceleration"], 51200, 3),
    "formats/long_single_header_multi_ch.lvm": (["F", "m_1", "m_2"], 1024, 16384),
    "formats/ltpda_noise.mat": (["noise"], 10, 16000),
    "formats/ltpda_out.mat": (["HARMONIC_OSC_1D.position"], 10, 16000),
    "formats/gwpy_three_channels.hdf": (
        ["H1:LDAS-STRAIN", "L1:LDAS-STRAIN", "V1:h_16384Hz"],
        16384,
        16384,
    ),
    "formats/gwosc_h1.hdf5": (["H1:Strain"], 4096, 131072),
}


@pytest.mark.parametrize("name", FILES)
def test_names_rate_and_length(outside_data, name):
    if name.endswith(".mat"):
        pytest.importorskip("matio")
    names, fs, length = FILES[name]
    data = btm.read(outside_data / name)
    assert (data.names, len(data), data.warnings) == (names, length, ())
    assert_allclose(data.fs, fs, rtol=2e-11, atol=0)


def test_values_units_and_starts(outside_data):
    moku = btm.read(outside_data / "moku_phasemeter.csv.zip")
    with zipfile.ZipFile(outside_data / "moku_phasemeter.csv.zip") as archive:
        lines = archive.read(archive.namelist()[0]).decode().splitlines()[14:]
    assert_array_equal(moku["Input 2 Phase (cyc)"], [float(line.split(",")[8]) for line in lines])

    strain = btm.read(outside_data / "formats/gwosc_h1.hdf5")
    with h5py.File(outside_data / "formats/gwosc_h1.hdf5") as file:
        assert_array_equal(strain["H1:Strain"], file["strain/Strain"])
        assert strain.start == file["meta/GPSstart"][()]

    short = btm.read(outside_data / "formats/short.lvm")
    assert list(short.units.values()) == ["Newtons", "m/s^2"]
    assert short["Response (Trigger)"][[0, -1]].tolist() == [1.204792, 1.212775]


def test_a_mission_cdf_with_support_data_on_a_second_epoch(outside_data):
    cdflib = pytest.importorskip("cdflib")
    path, name = outside_data / "formats/psp_mag.cdf", "psp_fld_l2_mag_RTN_1min"
    file = cdflib.CDF(path)
    dates = cdflib.cdfepoch.to_datetime(file["epoch_mag_RTN_1min"]).astype("M8[s]").astype(float)
    for data in (btm.read(path), btm.read(path, channels=name)):
        assert data.units == {f"{name}_{k}": "nT" for k in (1, 2, 3)}
        rows = np.isin(data.times.round(), dates)
        assert_array_equal(np.transpose([data[part][rows] for part in data.names]), file[name])


def test_ltpda_has_already_added_its_offset_to_the_start(outside_data):
    pytest.importorskip("matio")
    out, noise = (btm.read(outside_data / f"formats/ltpda_{n}.mat") for n in ("out", "noise"))
    # The two objects share a reference time, and the first has an offset of -1000 s from it.
    assert (noise.start, out.start - noise.start) == (1326819851.529, -1000)
    assert list(out.units.values()) == ["m"]


def test_the_moku_export_fits_as_it_is(outside_data):
    data = btm.read(outside_data / "moku_phasemeter.csv.zip")
    model = btm.Model(data, target="Input 2 Phase", signals=["Input 1 Phase"], band=(0.15, 5))
    result = btm.sample(btm.Phi(model), seed=1)
    assert abs(np.mean(result.amplitudes["Input 1 Phase"]) - 1) < 1e-3
    assert abs(np.mean(result.delays["Input 1 Phase"])) < 1e-4
