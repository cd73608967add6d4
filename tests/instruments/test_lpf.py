"""The simulator, against its equations written out afresh."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from bayes_tm import InputError
from bayes_tm.dsp.derivative import derivative
from bayes_tm.dsp.fir import delay
from bayes_tm.dsp.fourier import GAMMA, transform
from bayes_tm.dsp.welch import welch
from bayes_tm.instruments import lpf
from bayes_tm.instruments.lpf import off_axis
from bayes_tm.instruments.lpf.stepping import Stepper, held_delay

NOMINAL = lpf.Pathfinder()
SHAKEN = replace(NOMINAL, acceleration_noise=0, readout_noise=0, x1_readout_noise=0)
SILENT = replace(SHAKEN, thruster_noise=0)


def leftover(data, truth):
    """The target less every true term, with the fit's filters, which the simulator does not use."""
    total = derivative(data["x12"], data.fs, 2)
    for name, true in truth.items():
        if true["amplitude"]:
            signal = derivative(data["x1"], data.fs, 2) if name == "x1:d2" else data[name]
            total -= true["amplitude"] * delay(signal, true["delay"] * data.fs)
    return total


def test_the_truth_is_table_one():
    truth = lpf.truth()
    amplitudes = [truth[name]["amplitude"] for name in lpf.SIGNALS]
    np.testing.assert_allclose(amplitudes, [0.749e-6, 2.13e-6, 0.5356], rtol=1e-12, atol=0)
    assert [truth[name]["delay"] for name in lpf.SIGNALS] == [0, 0, 0.4965]


@pytest.mark.parametrize(("fs", "full"), [(1, False), (10, False), (1, True)])
def test_numerical_error_is_far_under_the_noise(fs, full):
    data = lpf.simulate(12000, fs, instrument=SHAKEN, full=full, seed=1)
    truth = lpf.truth(full=full)
    f, psd = welch(leftover(data, truth), fs)
    ratio = np.sqrt(psd / NOMINAL.psd(f))
    assert ratio[f <= 0.1].max() < 1e-4
    assert ratio[f <= 0.4 * fs].max() < 1e-2
    truth["f_sus"]["delay"] += 0.01
    assert np.sqrt(welch(leftover(data, truth), fs)[1] / NOMINAL.psd(f)).max() > 1


def test_the_spacecraft_obeys_its_equation():
    data = lpf.simulate(8000, 10, instrument=SILENT, offsets=lpf.AT_REST)
    x1, x12 = data["x1"], data["x12"] - 1e-4 * data["x1"]
    w1, w2, ratio = NOMINAL.omega1_squared, NOMINAL.omega2_squared, 1.96 / 422.7
    terms = [
        -((1 + ratio) * w1 + ratio * w2) * x1,
        -(1e-9 + ratio * w2) * x12,
        1.02 / 422.7 * delay(data["f_df"], 2.0),
        ratio * 0.5356 * delay(data["f_sus"], 4.965),
    ]
    error = np.abs(derivative(x1, 10, 2) - sum(terms))
    # Medians, because the derivative filter rings for a moment where a tone starts or stops.
    for driven, present in [(slice(5000, 35000), terms), (slice(40000, 70000), terms[::2])]:
        smallest = min(np.median(np.abs(term[driven])) for term in present)
        assert np.median(error[driven]) < 1e-3 * smallest


@pytest.mark.parametrize(("loop", "frequency"), [("suspension", 2e-3), ("drag-free", 5e-2)])
def test_a_tone_has_the_closed_loop_response_with_true_delays(loop, frequency):
    tone = lpf.Tone(loop, frequency, 1e-7, 0.0, round(40000 * frequency))
    data = lpf.simulate(40000, inject=[tone], instrument=SILENT, offsets=lpf.AT_REST)
    s, p = 2j * np.pi * frequency, NOMINAL

    def push(bandwidth, gain, lag):
        w = 2 * np.pi * bandwidth
        law = (w * s + w**2 / 4 + w**3 / (64 * s)) / (1 + 2**0.5 * s / (8 * w) + (s / 8 / w) ** 2)
        return law * gain * np.exp(-s * lag)

    df, sus = push(0.1, 1.02, 0.2), push(1e-3, 0.5356 * 1.96, 0.4965)
    w1, w2, m = p.omega1_squared, p.omega2_squared, 1.96 / 422.7
    matrix = [
        [s**2 + (1 + m) * w1 + m * w2 + df + m * sus * 1e-4, 1e-9 + m * w2 + m * sus],
        [w2 - w1 + sus * 1e-4, s**2 + w2 - 2e-9 + sus],
    ]
    x1, x12 = np.linalg.solve(matrix, [df, 0] if loop == "drag-free" else [m * sus, sus])
    late = slice(35000, 39000)
    for name, expected in [("x1", x1), ("x12", x12 + 1e-4 * x1)]:
        found = 2j * np.mean(data[name][late] * np.exp(-s * data.times[late]))
        np.testing.assert_allclose(found, 1e-7 * expected, rtol=1e-6, atol=0)


def test_steps_agree_with_an_adaptive_integrator():
    a, b = np.array([[0, 1], [-0.3, -0.1]]), np.array([[0.0], [1.0]])
    times = np.arange(200.0)

    def force(t):
        return np.exp(-(((t - 80) / 15) ** 2)) * np.sin(0.3 * t)

    found = Stepper(a, b, np.eye(2), 1.0).run(force(times)[None], np.array([1.0, -2.0]))
    expected = solve_ivp(
        lambda t, z: a @ z + b[:, 0] * force(t),
        (0, 199),
        [1, -2],
        "DOP853",
        times,
        rtol=1e-12,
        atol=1e-14,
    ).y
    assert np.abs(found - expected).max() < 1e-8


@pytest.mark.parametrize("samples", [0.0, 0.4965, 3.0, 4.5, -1.25])
def test_held_delay_lags_a_sine(samples):
    n = np.arange(100.0)
    error = held_delay(np.sin(0.3 * n), samples) - np.sin(0.3 * (n - samples))
    assert np.abs(error[15:-15]).max() < 1e-9


@pytest.mark.parametrize("fs", [1, 10])
def test_the_noise_has_the_stated_spectrum(fs):
    """Each of four bands is tested at 1e-4, so the false-alarm rate is 4e-4."""
    series = leftover(lpf.simulate(40000, fs, inject="none", seed=2), lpf.truth())
    # At 10 Hz the readout noise is 1e4 times the floor, and would leak through the taper.
    series = series[np.isfinite(series)]
    smooth = np.hanning(4 * fs + 1)[1:-1] if fs > 1 else np.ones(1)
    series = np.convolve(series, smooth, "valid")
    bins = slice(1, int(0.3 * len(series) / fs))
    f = np.fft.rfftfreq(len(series), 1 / fs)[bins]
    power = np.abs(transform(series, fs)[bins] / np.fft.rfft(smooth, len(series))[bins]) ** 2

    def chance(instrument, low, high):
        ratio = (power / instrument.psd(f))[(f >= low) & (f < high)]
        below = stats.gamma.cdf(GAMMA * ratio.sum(), GAMMA * len(ratio))
        return 2 * min(below, 1 - below)

    for band in [(2e-4, 2e-3), (2e-3, 2e-2), (2e-2, 0.1), (0.1, 0.3)]:
        assert chance(NOMINAL, *band) > 1e-4
    assert chance(replace(NOMINAL, acceleration_noise=6.2e-15), 2e-3, 2e-2) < 1e-4
    assert chance(replace(NOMINAL, readout_noise=38e-15), 0.1, 0.3) < 1e-4


def test_the_transient_starts_at_the_offsets_and_lasts_an_hour():
    offsets = lpf.Offsets()
    data = lpf.simulate(20000, inject="none", instrument=SILENT)
    start = [data["x1"][0], data["x12"][0], data["f_sus"][0]]
    expected = [offsets.x1, offsets.x12 + 1e-4 * offsets.x1, offsets.f_sus]
    np.testing.assert_allclose(start, expected, rtol=1e-9, atol=0)
    size = np.abs(data["x12"])
    assert size[3600] > 0.1 * size.max()
    assert size[-3600:].max() < 1e-4 * size.max()


def test_a_seed_fixes_the_noise_whatever_else_happens():
    quiet = leftover(lpf.simulate(9000, inject="none", offsets=lpf.AT_REST, seed=3), lpf.truth())
    busy = leftover(lpf.simulate(9000, seed=3), lpf.truth())
    other = leftover(lpf.simulate(9000, seed=4), lpf.truth())
    f, psd = welch(busy - quiet, 1)
    assert np.sqrt(psd / NOMINAL.psd(f))[f <= 0.1].max() < 1e-4
    assert np.nanstd(other - quiet) > np.nanstd(quiet)


def test_tones_are_whole_cycles_in_sequence():
    tones = lpf.schedule(10800)
    assert {tone.frequency for tone in tones} == {1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2}
    assert all(one.stop <= two.start for one, two in pairwise(tones))
    assert tones[-1].stop < 10800
    assert {tone.loop for tone in lpf.schedule(10800, "drag-free")} == {"drag-free"}


def test_the_full_problem_has_33_correlated_channels():
    data = lpf.simulate(20000, inject="none", offsets=lpf.AT_REST, full=True, seed=5)
    assert (len(off_axis.MOTIONS), len(off_axis.FORCES)) == (15, 18)
    assert data.names == list(lpf.FULL_SIGNALS)
    assert [data.units[n] for n in ("y1", "phi1", "fy1", "tz2")] == ["m", "rad", "N", "N m"]
    correlation = np.abs(np.corrcoef([data[name] for name in data.names]) - np.eye(33))
    assert np.sum(correlation.max(axis=1) > 0.3) >= 30
    assert sum(true["amplitude"] == 0 for true in lpf.truth(full=True).values()) == 18


def test_physical_parameters_invert_the_couplings():
    other = replace(NOMINAL, omega1_squared=-5e-7, omega2_squared=-9e-7, suspension_gain=1.1)
    draws = {
        name: np.full(3, gain) for name, (gain, _) in replace(other, leak=0.01).couplings().items()
    }
    found = lpf.physical_parameters(draws)
    for name, expected in zip(found, [-5e-7, -9e-7, -4e-7, 1.1], strict=True):
        np.testing.assert_allclose(found[name], expected, rtol=1e-12, atol=0)
    with pytest.raises(InputError, match="no signal 'x1'"):
        lpf.physical_parameters({"x12": np.ones(3)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lpf.simulate(fs=2), "1 or 10 Hz"),
        (lambda: lpf.simulate(float("nan")), "duration is nan"),
        (lambda: lpf.simulate(1e12), "cannot simulate"),
        (lambda: lpf.simulate(3000), r"at least \d+ s"),
        (lambda: lpf.simulate(inject="x1"), "cannot inject on 'x1'"),
        (lambda: lpf.simulate(inject=None), "inject is None"),
        (lambda: lpf.simulate(strength=-1), "strength is -1"),
        (lambda: lpf.simulate(seed=-1), "seed is -1"),
        (lambda: lpf.simulate(offsets=lpf.Offsets(x1=np.inf)), "finite"),
        (lambda: lpf.simulate(inject=[lpf.Tone("suspension", 0.3, 1, 0, 1)]), "too fast"),
        (lambda: lpf.simulate(100, inject=[lpf.Tone("suspension", 1e-3, 1, 0, 1)]), "after"),
        (lambda: lpf.Tone("suspension", 1e-3, 1, 0, 1.5), "whole number"),
        (lambda: lpf.Pathfinder(test_mass=0), "test_mass is 0"),
        (lambda: lpf.simulate(instrument=lpf.Pathfinder(drag_free_delay=5)), "unstable"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
