"""miniSEED, SAC, SLIST, WAV, TDMS and CDF, written by their own libraries."""

import gzip
import logging
import pickle
import struct
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_tm import InputError, as_recording, join, read
from bayes_tm.data import limits
from bayes_tm.data.formats.several import Reading

obspy, nptdms, soundfile, cdflib = map(
    pytest.importorskip, ("obspy", "nptdms", "soundfile", "cdflib")
)

START, DATE = 1577836800.25, np.datetime64("2020-01-01T00:00:00.25", "us")
X, Y = np.random.default_rng(0).integers(-9000, 9000, size=(2, 1200)).astype(np.int32)


def trace(values, channel="BHZ", after=0.0, fs=20):
    header = {"network": "XX", "station": "A", "channel": channel, "sampling_rate": fs}
    return obspy.Trace(values, header | {"starttime": obspy.UTCDateTime(START) + after})


def seismic(kind, *traces, **settings):
    return lambda path: obspy.Stream(list(traces)).write(str(path), kind, **settings)


def tdms(path, properties=None, **channels):
    timing = {"wf_increment": 0.05, "wf_start_offset": 0.0, "wf_start_time": DATE}
    properties = timing | {"unit_string": "V"} if properties is None else properties
    with nptdms.TdmsWriter(str(path)) as writer:
        for part in (slice(0, 700), slice(700, None)):
            objects = [
                nptdms.ChannelObject("run", k, v[part], properties) for k, v in channels.items()
            ]
            writer.write_segment(objects)


def cdf(path, variables, **settings):
    """Each variable is its type, its attributes and its values."""
    with cdflib.cdfwrite.CDF(path.with_suffix(".cdf"), settings or None, delete=True) as file:
        for name, (kind, attributes, values) in variables.items():
            spec = {"Variable": name, "Data_Type": kind, "Num_Elements": 1, "Rec_Vary": True}
            spec |= {"Dim_Sizes": list(np.shape(values)[1:]), "Compress": 0}
            file.write_var(spec, attributes, values)
    path.with_suffix(".cdf").rename(path)


def tt2000(count=1200, step=0.05, first=(2020, 1, 1, 0, 0, 0, 250, 0, 0)):
    return int(cdflib.cdfepoch.compute_tt2000(list(first))) + np.arange(count) * round(step * 1e9)


def measured(values, clock="Epoch", **attributes):
    return 22, {"DEPEND_0": clock, "UNITS": "nT", "VAR_TYPE": "data", **attributes}, 1.0 * values


def plain_cdf(**settings):
    return lambda p: cdf(
        p, {"Epoch": (33, {}, tt2000()), "x": measured(X), "y": measured(Y)}, **settings
    )


PAIR = (trace(X, "BHE"), trace(Y, "BHN"))
SEED = {"XX.A..BHE": "", "XX.A..BHN": ""}
EPOCHS = (START + 62167219200) * 1000 + 50.0 * np.arange(1200)
FILES = {
    "steim.mseed": (seismic("MSEED", *PAIR, reclen=512), SEED),
    "little.mseed": (seismic("MSEED", *PAIR, reclen=256, byteorder="<", encoding="INT32"), SEED),
    "little.sac": (seismic("SAC", PAIR[0]), {"XX.A..BHE": ""}),
    "big.sac": (seismic("SAC", PAIR[0], byteorder=">"), {"XX.A..BHE": ""}),
    "six.slist": (seismic("SLIST", *PAIR), SEED),
    "pairs.tspair": (seismic("TSPAIR", *PAIR), SEED),
    "float.wav": (
        lambda p: soundfile.write(p, 1.0 * np.c_[X, Y], 20, "DOUBLE"),
        {"col1": "", "col2": ""},
    ),
    "waveforms.tdms": (lambda p: tdms(p, x=X, y=Y), {"x": "V", "y": "V"}),
    "stamped.tdms": (
        lambda p: tdms(p, {}, when=DATE + 50_000 * np.arange(1200).astype("m8[us]"), x=X, y=Y),
        {"x": "", "y": ""},
    ),
    "tt2000.cdf": (plain_cdf(), {"x": "nT", "y": "nT"}),
    "packed.cdf": (plain_cdf(Compressed=6, Checksum=True), {"x": "nT", "y": "nT"}),
    "epoch.cdf": (lambda p: cdf(p, {"Epoch": (31, {}, EPOCHS), "x": measured(X)}), {"x": "nT"}),
}


@pytest.mark.parametrize("name", FILES)
def test_what_a_library_wrote_reads_back(tmp_path, name):
    write, units = FILES[name]
    write(path := tmp_path / name)
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    start = 0 if name.endswith("wav") else START
    for data in (read(path), read(tmp_path / "packed")):
        assert (data.units, data.fs, data.start, data.warnings) == (units, 20, start, ())
        assert data.clock.dated == bool(start)
        assert_array_equal([data[channel] for channel in units], [X, Y][: len(units)])
    assert read(path, channels=list(units)[-1]).names == list(units)[-1:]
    with pytest.raises(InputError, match="fs is 30 Hz"):
        read(path, fs=30)
    assert read(path, fs=30, time=False).fs == 30


@pytest.mark.parametrize("name", FILES)
def test_a_cut_or_garbled_file_gives_input_error_and_nothing_else(tmp_path, name):
    FILES[name][0](path := tmp_path / name)
    whole, rng = path.read_bytes(), np.random.default_rng(5)
    for end in [len(whole) - 17, *rng.integers(700, len(whole) - 17, 5) | 1]:
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match=r"cut short|damaged"):
            read(path)
    for reach in [len(whole), 700] * 6:
        garbled = np.frombuffer(whole, np.uint8).copy()
        garbled[rng.integers(0, reach, 3)] = rng.integers(0, 256, 3)
        path.write_bytes(garbled.tobytes())
        try:
            assert len(read(path)) > 0
        except InputError as error:
            assert name in str(error)


@pytest.mark.parametrize("name", FILES)
def test_the_limits_hold(tmp_path, monkeypatch, name):
    FILES[name][0](tmp_path / name)
    monkeypatch.setattr(limits, "MAX_SAMPLES", 1000)
    with pytest.raises(InputError, match="1,200 samples are more than the limit"):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("big.sac", "obspy"),
        ("float.wav", "soundfile"),
        ("stamped.tdms", "nptdms"),
        ("epoch.cdf", "cdflib"),
    ],
)
def test_a_missing_extra_gives_the_line_to_install(tmp_path, monkeypatch, name, module):
    FILES[name][0](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'pip install "bayes-tm\[formats\]"'):
        read(tmp_path / name)


@pytest.mark.parametrize("protocol", [0, 2])
def test_the_pickles_of_obspy_are_never_loaded(tmp_path, monkeypatch, protocol):
    (tmp_path / "a.mseed").write_bytes(pickle.dumps(obspy.Stream(list(PAIR)), protocol))
    loaded = []
    monkeypatch.setattr(pickle, "load", lambda *arguments, **_: loaded.append(arguments))
    with pytest.raises(InputError, match="pickle"):
        read(tmp_path / "a.mseed", fs=1)
    assert not loaded


def test_gaps_between_traces_carry_over_from_files_and_streams(tmp_path):
    stream = obspy.Stream([trace(X[700:], after=35), trace(X[:600])])
    stream.write(str(tmp_path / "a.mseed"), "MSEED")
    expected = np.where((np.arange(1200) - 600) // 100 == 0, np.nan, X)
    for data in (
        read(tmp_path / "a.mseed"),
        as_recording(stream),
        as_recording(stream.copy().merge()[0]),
    ):
        assert data.start == pytest.approx(START, abs=1e-6)
        assert data.warnings[0].details["count"] == 100
        assert_array_equal(data["XX.A..BHZ"], expected)


@pytest.mark.parametrize("step", [0.015, 5.015, -0.01])
def test_a_step_between_records_is_honoured_though_libmseed_would_close_it(tmp_path, step):
    times = np.arange(1200) / 20 + step * (np.arange(1200) >= 600)
    values = np.sin(times)
    seismic("MSEED", trace(values[:600]), trace(values[600:], after=30 + step))(tmp_path / "a")
    data = read(tmp_path / "a")
    assert np.nanmax(np.abs(data["XX.A..BHZ"] - np.sin(np.arange(len(data)) / 20))) < 1e-7
    assert "2020-01-01T00:00:3" in next(w.message for w in data.warnings if w.code == "clock-steps")
    assert read(tmp_path / "a", 20, time=False).warnings[0].details["steps"] == 1


def test_traces_that_overlap_are_refused_until_merged():
    stream = obspy.Stream([trace(X[:700]), trace(X[600:], after=30)])
    with pytest.raises(InputError, match=r"overlap at 2020-01-01T00:00:30.25Z.*Stream\.merge"):
        as_recording(stream)
    assert_array_equal(as_recording(stream.merge())["XX.A..BHZ"], X)


@pytest.mark.filterwarnings("ignore:Sample spacing")
@pytest.mark.parametrize("fs", [1024, 3, 0.1, 250])
def test_sac_keeps_its_rate_and_unit(tmp_path, fs):
    one = trace(X, fs=fs)
    one.stats.sac = {"idep": 7}
    one.write(str(tmp_path / "a.sac"), "SAC")
    for data in (read(tmp_path / "a.sac"), as_recording(obspy.read(tmp_path / "a.sac", "SAC"))):
        assert (data.fs, data.units) == (fs, {"XX.A..BHZ": "nm/s"})


def test_a_listing_states_its_unit(load):
    top = "TIMESERIES XX_A__BHZ_D, 8 samples, 50 sps, 2020-01-01T00:00:00.000000, SLIST, FLOAT, "
    assert load(top + "M/S\n1 2 3 4 5 6\n7 8\n").units == {"XX.A..BHZ": "M/S"}
    assert_array_equal(load(top + "\n1 2 3 4 5 6\n7 8\n")["XX.A..BHZ"], np.arange(1, 9))
    with pytest.raises(InputError, match="has 6 of 8 samples"):
        load(top + "\n1 2 3 4 5 6\n")


@pytest.mark.parametrize(
    ("subtype", "kind"), [("PCM_16", "WAV"), ("PCM_24", "WAVEX"), ("PCM_32", "RF64")]
)
def test_integer_sound_is_scaled_to_full_scale(tmp_path, subtype, kind):
    soundfile.write(tmp_path / "a", X.astype(np.int16), 48000, subtype, format=kind)
    assert_array_equal(read(tmp_path / "a")["col1"], X / 32768)


def test_a_broadcast_wav_states_its_start(tmp_path, load):
    soundfile.write(tmp_path / "a.wav", X / 9000, 8000)
    plain = (tmp_path / "a.wav").read_bytes()
    origin = struct.pack("<4sI320x10s8sQ256x", b"bext", 602, b"2020-01-01", b"00:00:00", 2000)
    body = b"WAVE" + origin + plain[12:]
    assert load(b"RIFF" + struct.pack("<I", len(body)) + body).start == START


def test_tdms_numbers_with_no_timing_need_a_rate(tmp_path):
    tdms(tmp_path / "a", {"wf_increment": 1.0, "wf_start_offset": 0.0}, x=X, y=Y)
    with pytest.raises(InputError, match="--fs"):
        read(tmp_path / "a")
    assert read(tmp_path / "a", fs=50).names == ["x", "y"]


def test_cdf_vectors_fill_values_and_two_epochs(tmp_path):
    waves = np.sin(np.arange(1200) / 20)
    vector = np.c_[waves, np.r_[-1e31, 7.0, waves[2:]]]
    variables = {
        "Epoch": (33, {}, tt2000()),
        "B": measured(vector, FILLVAL=-1e31, VALIDMAX=2.0),
        "slow_clock": (33, {}, tt2000(600, 0.1) + 10**7),
        "F": measured(np.sin(np.arange(600) / 10 + 0.01), "slow_clock"),
        "flag": measured(X, VAR_TYPE="support_data"),
    }
    cdf(tmp_path / "a", variables)
    assert np.isnan(read(tmp_path / "a", channels="B_2")["B_2"][:3]).tolist() == [True, True, False]
    data = read(tmp_path / "a")
    assert (sorted(data.names), data.fs, data.warnings[-1].details["names"]) == (
        ["B_1", "B_2", "F"],
        10,
        ["flag"],
    )
    assert_allclose(data["B_1"], data["F"], rtol=0, atol=1e-6)


def test_cdf_time_runs_through_a_leap_second(tmp_path):
    epochs = tt2000(1200, 1, (2016, 12, 31, 23, 50, 0, 0, 0, 0))
    cdf(tmp_path / "a", {"Epoch": (33, {}, epochs), "x": measured(X)})
    data = read(tmp_path / "a")
    assert (data.fs, len(data), data.clock.doubt, data.warnings) == (1, 1200, 1, ())


def test_a_cdf_may_start_within_a_leap_second_and_cdflib_must_know_that(tmp_path):
    epochs = tt2000(1200, 1, (2016, 12, 31, 23, 59, 59, 500, 0, 0)) + 10**9
    cdf(tmp_path / "a", {"Epoch": (33, {}, epochs), "x": measured(X)})
    assert read(tmp_path / "a").start == 1483228800.5
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    requirement = pytest.importorskip("packaging.requirements").Requirement
    needs = {
        r.name: r.specifier for r in map(requirement, project["optional-dependencies"]["formats"])
    }
    assert "1.3.2" not in needs["cdflib"]


def test_cdf_support_data_on_another_epoch_and_a_vector_by_its_name(tmp_path):
    variables = {
        "Epoch": (33, {}, tt2000(2000, 1, (2016, 12, 31, 23, 50, 0, 0, 0, 0))),
        "flag": measured(np.zeros(2000), VAR_TYPE="support_data"),
        "epoch_mag": (33, {}, tt2000()),
        "B": measured(np.c_[X, Y], "Epoch_Mag"),
        "T": measured(X, "epoch_mag", UNITS="K"),
    }
    cdf(path := tmp_path / "a", variables)
    whole = read(path)
    assert (whole.names, whole.warnings[0].details["names"]) == (
        ["B_1", "B_2", "T"],
        ["Epoch", "flag"],
    )
    joined = Reading(join=True, channels="B").load([path])[0]
    for data in (whole.select(["B_1", "B_2"]), read(path, channels="b"), joined):
        assert (data.names, data.fs, data.start) == (["B_1", "B_2"], 20, START)
        assert_array_equal([data["B_1"], data["B_2"]], [X, Y])
    assert whole.clock.doubt < 1e-9, "the leap second is on the other epoch"
    assert (len(read(path, channels="flag")), read(path, channels="B_2 [nT]").names) == (
        2000,
        ["B_2"],
    )


def cdf_2(**variables):
    """Return the records of a CDF 2.6, which cdflib cannot write, of each type and doubles."""

    def record(kind, *numbers, rest=b""):
        return (
            struct.pack(f">{2 + len(numbers)}i", 8 + 4 * len(numbers) + len(rest), kind, *numbers)
            + rest
        )

    first, body = 8 + 304 + 60, b""
    for number, (name, (kind, values)) in enumerate(variables.items()):
        index, last = first + len(body) + 132, len(values) - 1
        samples = record(7, rest=values.astype(">f8").tobytes())
        following = index + 32 + len(samples) if number + 1 < len(variables) else 0
        facts = following, kind, last, index, index, 1, 0, 0, -1, -1, 1, number, -1, 0
        body += record(8, *facts, rest=name.encode().ljust(68, b"\0"))
        body += record(6, 0, 1, 1, 0, last, index + 32) + samples
    top = record(1, 312, 2, 6, 1, 3, 0, 0, 7, -1, -1, rest=bytes(256))
    return (
        top
        + record(2, 0, first, 0, first + len(body), 0, 0, -1, 0, len(variables), 0, 0, -1, -1)
        + body
    )


def test_a_cdf_2_is_read_plain_or_compressed_as_a_whole(load):
    records = cdf_2(Epoch=(31, EPOCHS), x=(22, X))
    packed = gzip.compress(records)
    wrapped = struct.pack(">5i", 20 + len(packed), 10, 28 + len(packed), len(records), 0) + packed
    plain = bytes.fromhex("cdf260020000ffff") + records
    whole = bytes.fromhex("cdf26002cccc0001") + wrapped + struct.pack(">6i", 24, 11, 5, 0, 1, 6)
    for content in (plain, whole):
        assert (load(content).start, load(content).fs) == (START, 20)
        assert_array_equal(load(content)["x"], X)
        with pytest.raises(InputError, match="cut short"):
            load(content[:-99])


def waveforms(path, **channels):
    """Each channel is its values and its properties."""
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment([nptdms.ChannelObject(k, k, *own) for k, own in channels.items()])
    return path


@pytest.mark.parametrize("lag", [50e-9, 35e-9, 1.05e-6])
@pytest.mark.parametrize("held_by", ["offset", "date"])
def test_dated_tdms_channels_keep_offsets_under_a_microsecond(tmp_path, lag, held_by):
    def channel(offset, late):
        date = nptdms.timestamp.TdmsTimestamp(3_800_000_000, int((0.25 + late) * 2**64))
        timing = {"wf_increment": 1e-8, "wf_start_time": date, "wf_start_offset": offset}
        return np.sin(np.arange(1200) / 10 + 1e7 * (offset + late)), timing

    x, s = channel(0.0, 0.0), channel(lag, 0.0) if held_by == "offset" else channel(0.0, lag)
    apart = [read(waveforms(tmp_path / name, **{name: own})) for name, own in (("x", x), ("s", s))]
    stamps = DATE + np.arange(9).astype("m8[s]"), {}
    for data in (
        read(waveforms(tmp_path / "a", x=x, s=s)),
        read(waveforms(tmp_path / "b", x=x, s=s, when=stamps)),
        join(apart),
    ):
        assert data.clock.dated
        assert data.start == pytest.approx(3_800_000_000.25 - 2_082_844_800, rel=0, abs=2e-6)
        assert_allclose(data["x"], data["s"], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("odd", "refusal"),
    [
        ({"wf_increment": 0.5, "wf_xunit_string": "Hz"}, "is a function of Hz"),
        ({"wf_increment": 0.5, "wf_xname": "Frequency"}, "is a function of Hz"),
        ({"wf_increment": 0.0, "wf_start_time": DATE}, "no rate or start"),
    ],
)
def test_a_tdms_spectrum_or_step_of_zero_is_left_out(tmp_path, odd, refusal):
    timing = {"wf_increment": 0.05, "wf_start_time": DATE}
    path = waveforms(tmp_path / "a", odd=(Y, odd), x=(X, timing))
    for data in (read(path), read(path, channels="x")):
        assert (data.names, data.fs, data.start) == (["x"], 20, START)
    assert read(path).warnings[0].details["names"] == ["odd"]
    with pytest.raises(InputError, match=f"'odd' .*{refusal}"):
        read(path, channels=["x", "odd"])


def test_a_tdms_channel_of_no_step_takes_the_callers_rate_and_not_anothers(tmp_path):
    path = waveforms(tmp_path / "a", y=(Y, {"wf_increment": 0.0}), x=(X, {"wf_increment": 0.05}))
    with pytest.raises(InputError, match="--fs"):
        read(path, channels="y")
    assert_array_equal(read(path, 3, channels="y")["y"], Y)


@pytest.mark.parametrize("silence", ["none", "level", "all"])
def test_an_unknown_tdms_scale_is_refused_however_the_log_is_set(tmp_path, silence):
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Reciprocal", "wf_increment": 0.05}
    path, manager = waveforms(tmp_path / "a", x=(X, scale)), nptdms.log.log_manager
    try:
        manager.set_level(logging.ERROR if silence == "level" else logging.WARNING)
        logging.disable(logging.CRITICAL if silence == "all" else logging.NOTSET)
        with pytest.raises(InputError, match="Unsupported scale type: Reciprocal"):
            read(path)
    finally:
        manager.set_level(logging.WARNING)
        logging.disable(logging.NOTSET)
    assert_array_equal(nptdms.TdmsFile.read(str(path))["x"]["x"][:], X, "npTDMS is left as it was")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("step", "begin"), [(0.05, 0.0), (1 / 19.999999, 86400.012345)])
def test_sac_7_has_the_step_and_start_of_its_footer(tmp_path, load, order, step, begin):
    trace(X).write(str(tmp_path / "a"), "SAC", byteorder=order)
    content = bytearray((tmp_path / "a").read_bytes())
    struct.pack_into(order + "f", content, 0, step)
    struct.pack_into(order + "f", content, 20, begin)
    struct.pack_into(order + "i", content, 304, 7)
    whole = bytes(content) + struct.pack(order + "22d", step, begin, *[-12345] * 20)
    data = load(whole)
    assert data.fs == pytest.approx(1 / step, rel=1e-15, abs=0)
    assert data.start == pytest.approx(START + begin, rel=0, abs=1e-6)
    assert_array_equal(data["XX.A..BHZ"], X)
    for damaged in (whole[:-8], whole[:-176] + bytes(176)):
        with pytest.raises(InputError, match="damaged"):
            load(damaged)


@pytest.mark.parametrize("length", [0x7FFFF000, 0x7FFFEFFC, 0x80000000, 0xFFFFFFFF, 0])
def test_a_streamed_wav_is_read_to_its_end(tmp_path, load, length):
    soundfile.write(tmp_path / "a.wav", np.c_[X, Y].astype(np.int16), 8000, "PCM_24")
    content = bytearray((tmp_path / "a.wav").read_bytes())
    struct.pack_into("<I", content, 4, min(length + 36, 2**32 - 1))
    struct.pack_into("<I", content, content.index(b"data") + 4, length)
    data = load(bytes(content))
    assert_array_equal([data["col1"], data["col2"]], [X / 32768, Y / 32768])
    assert "states no length" in data.notes[0]


@pytest.mark.parametrize("opening", [b"011  21  1APE       40", b"0100018 2.409~~~~~"])
def test_a_full_seed_volume_is_named_whichever_blockette_opens_it(tmp_path, load, opening):
    seismic("MSEED", PAIR[0], reclen=512)(tmp_path / "a")
    (path := tmp_path / "full").write_bytes(
        (b"000001V " + opening).ljust(512) + (tmp_path / "a").read_bytes()
    )
    with pytest.raises(InputError, match=r"SEED volume\. Read a full one with ObsPy"):
        read(path)


def test_the_advice_on_a_full_seed_volume_works(tmp_path):
    path = Path(obspy.__file__).parent / "io/mseed/tests/data/fullseed.mseed"
    if not path.exists():
        pytest.skip("this installation of ObsPy lacks its test files")
    with pytest.raises(InputError, match="SEED volume"):
        read(path)
    (stream := obspy.read(path, "MSEED")).write(tmp_path / "a", "MSEED")
    assert_array_equal(read(tmp_path / "a", channels=stream[0].id)[stream[0].id], stream[0].data)
