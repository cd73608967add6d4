"""Stamps that step off their grid, or that are rounded so far that they repeat."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_tm as btm
from bayes_tm import InputError, as_recording, join

ROWS = np.arange(3000)
CYCLES = np.array([0.0313, 0.117, 0.29])


def wave(samples):
    return np.sin(2 * np.pi * np.multiply.outer(samples, CYCLES) + 1).sum(axis=-1)


def codes(data):
    return {warning.code for warning in data.warnings}


def stepped(step, gap=0, at=1700):
    """Return the true times, in samples, of a logger that resumes off its grid."""
    return ROWS + (gap + step) * (at <= ROWS)


@pytest.mark.parametrize("fs", [None, 10])
@pytest.mark.parametrize(
    ("step", "gap"), [(0.15, 100), (0.002, 3), (-0.4, 1), (0.5, 9), (0.03, 0), (-0.7, 0), (0.1, 50)]
)
def test_each_run_is_resampled_onto_one_grid(fs, step, gap):
    true = stepped(step, gap)
    data = as_recording({"time": true / 10, "x": wave(true)}, fs)
    known = np.isfinite(data["x"])
    assert (data.fs, data.start, known.sum() > 2860) == (10, 0, True)
    assert_allclose(data["x"][known], wave(10 * data.times[known]), rtol=0, atol=1e-6)
    assert "at index 1700" in next(w.message for w in data.warnings if w.code == "clock-steps")


def test_steps_too_dense_to_resample_are_refused_with_their_place():
    true = ROWS + 0.3 * (ROWS // 100)
    for fs in (None, 10):
        with pytest.raises(InputError, match=r"irregular.* index 100"):
            as_recording({"time": true / 10, "x": wave(true)}, fs)


def test_a_given_rate_does_not_overrule_stamps_that_drift_from_it():
    data = as_recording({"time": ROWS / 10.004, "x": wave(ROWS)}, 10)
    assert (data.fs, "drift 1.2 samples" in data.notes[-1]) == (10.004, True)


@pytest.mark.parametrize("digits", [None, 3])
def test_ignoring_the_times_says_how_many_steps_it_closed(digits):
    times = (stepped(0.4) + 7 * (ROWS >= 500) + 1 * (ROWS >= 900)) / 16
    columns = {"time": times if digits is None else times.round(digits), "x": wave(ROWS)}
    closed = as_recording(columns, 16, time=False).warnings[-1]
    assert (closed.code, closed.details["steps"]) == ("clock-steps", 3)
    assert "before index 500" in closed.message
    assert "clock-steps" not in codes(as_recording(columns | {"time": ROWS / 16}, 16, time=False))


@given(
    fs=st.sampled_from([0.3, 10, 37.2529, 40.000016, 256, 1000]),
    digits=st.integers(4, 9),
    start=st.sampled_from([0, -3.5, 1.3e9]),
    jitter=st.sampled_from([0, 0, 0.02]),
    seed=st.integers(0, 999),
)
def test_a_sound_clock_with_gaps_is_never_resampled(fs, digits, start, jitter, seed):
    rng = np.random.default_rng(seed)
    rows = np.cumsum(np.where(rng.random(3000) < 0.002, rng.integers(2, 300, 3000), 1))
    times = np.round(start + (rows + jitter * rng.uniform(-1, 1, 3000)) / fs, digits)
    data = as_recording({"time": times, "x": wave(rows)})
    assert (np.isfinite(data["x"]).sum(), "clock-steps" in codes(data)) == (3000, False)


def delay_in_samples(data):
    """Return the least-squares lag of ``s`` behind the wave that ``x`` shows on the same grid."""
    known = np.isfinite(data["s"] + data["x"])
    samples = data["x"][known]
    slope = (wave(samples + 1e-4) - wave(samples - 1e-4)) / 2e-4
    return (wave(samples) - data["s"][known]) @ slope / max(slope @ slope, 1)


def joined_to_a_true_clock(fs, digits, gap, step, at, stated):
    """Return the join, or None if rounding has left no trace of the step in the stamps."""
    true, everywhere = stepped(step, gap, at), np.arange(3400.0)
    stamps = np.round(true / fs, digits)
    if step and np.array_equal(stamps, np.round(stepped(round(step), gap, at) / fs, digits)):
        return None
    logger = as_recording({"time": stamps, "s": wave(true)}, fs if stated else None)
    return join([logger, btm.Recording({"x": everywhere}, fs)])


@settings(max_examples=150)
@given(
    fs=st.sampled_from([1, 3, 10, 30, 37.2529, 40, 80, 100, 256, 1024]),
    digits=st.sampled_from([0, 1, 2, 3, 4, 6, 12]),
    gap=st.sampled_from([0, 1, 7, 250]),
    step=st.sampled_from([0, 0.004, 0.02, -0.05, 0.1, 0.15, -0.3, 0.5]),
    at=st.sampled_from([5, 400, 1500, 2900]),
    stated=st.booleans(),
)
def test_no_clock_shifts_a_delay_without_a_word(fs, digits, gap, step, at, stated):
    """The bound is four errors of a fit that finds its delay to a thousandth of a sample."""
    try:
        data = joined_to_a_true_clock(fs, digits, gap, step, at, stated)
    except InputError as error:
        assert "index" in str(error) or "fs is" in str(error)
        return
    if data is not None and not codes(data) & {"clock-steps", "uncertain-clock"}:
        assert abs(delay_in_samples(data)) < 4e-3


def test_that_measure_notices_a_step_that_is_forced_onto_the_grid():
    forced = btm.Recording({"s": wave(stepped(0.02)), "x": ROWS}, 10)
    assert abs(delay_in_samples(forced)) > 4e-3


@pytest.mark.parametrize("fs", [None, 10])
def test_a_fit_across_a_step_finds_the_true_delay(fs):
    rng = np.random.default_rng(3)
    f = np.fft.rfftfreq(12000, 0.1)
    source = np.fft.rfft(rng.normal(size=12000)) * (f < 4)

    def late(delay):
        return np.fft.irfft(source * np.exp(-2j * np.pi * f * delay))[:6000]

    k = np.arange(6000)
    after, kept = k >= 3000, (k < 2900) | (k >= 3000)
    resumed = {"time": k / 10 + 0.015 * after, "s": np.where(after, late(-0.015), late(0))}
    signal = as_recording({name: values[kept] for name, values in resumed.items()}, fs)
    target = btm.Recording({"x": 2 * late(0.13) + 0.1 * rng.normal(size=6000)}, 10)
    result = btm.sample(btm.Phi(btm.Model(join([target, signal]), "x")), seed=1)
    assert abs(np.mean(result.delays["s"]) - 0.13) < 4 * np.std(result.delays["s"]) < 1e-3


@pytest.mark.parametrize(
    ("fs", "start", "write"),
    [
        (40_000, -0.025, "{:.2E}".format),
        (2e6, 0, "{:.2E}".format),
        (10, 100, lambda t: f"{np.floor(t + 1e-9):.0f}"),
        (10, 100.3, lambda t: f"{np.floor(t + 1e-9):.0f}"),
        (10, 100, "{:.0f}".format),
        (256, 5, "{:.2f}".format),
        (1024, 0, "{:.3f}".format),
    ],
)
def test_stamps_that_repeat_are_read_if_the_rate_is_plain(load, fs, start, write):
    lines = [f"{write(start + k / fs)},{k % 13}.5\n" for k in range(2000)]
    for stated in (None, fs):
        data = load("time [s],x\n" + "".join(lines), fs=stated)
        assert (data.fs, len(data), data.warnings) == (fs, 2000, ())
        assert data.start == pytest.approx(start, abs=1e-3 / fs)


@pytest.mark.parametrize("length", [500, 5000])
@pytest.mark.parametrize("change", [np.delete, lambda t, k: np.insert(t, k, t[k])])
def test_repeating_stamps_do_not_hide_a_lost_or_doubled_row(length, change):
    stamps = change(np.arange(length) // 10, 253)
    with pytest.raises(InputError, match="is repeated at index 1"):
        as_recording({"time": stamps, "x": np.ones(len(stamps))})


def test_joining_warns_of_a_start_that_repeating_stamps_leave_in_doubt():
    coarse = as_recording({"time": ROWS // 10, "s": wave(ROWS)})
    assert codes(join([coarse, btm.Recording({"x": ROWS}, 10)])) == {"uncertain-clock"}
    assert not join({"a": coarse, "b": coarse}).warnings


@pytest.mark.parametrize(
    "others",
    [
        {"sensor": ROWS % 3, "x": wave(ROWS)},
        {"sensor": np.array(["a", "b", "c"])[ROWS % 3], "x": wave(ROWS)},
        {"x": wave(ROWS // 3)},
    ],
)
def test_interleaved_sensors_and_copied_rows_are_not_a_higher_rate(others):
    with pytest.raises(InputError, match="repeated 3 times"):
        as_recording({"time": ROWS // 3, **others})
