"""Data that were filtered sharply or upsampled, with all their digits kept."""

import numpy as np
import pytest
import scipy.signal

import bayes_tm as btm

GAIN, DELAY, NOISE = 2.0, 1.3, 0.5
KINDS = (
    "brick wall",
    "low-pass",
    "band-pass",
    "band-stop",
    "elliptic",
    "Kaiser",
    "resample",
    "polyphase",
)


def filtered(seed, kind):
    """Return a recording at 1 Hz, a span of its pass band, its delay, and the noise's PSD there."""
    rng = np.random.default_rng(seed)
    count, order, top = (
        int(rng.integers(3000, 16_000)),
        int(rng.integers(2, 17)),
        rng.uniform(0.04, 0.25),
    )
    f, source = np.fft.rfftfreq(2 * count), rng.standard_normal(2 * count)
    late = np.fft.irfft(np.fft.rfft(source) * np.exp(-2j * np.pi * f * DELAY))
    pair, up = np.array([GAIN * late + NOISE * rng.standard_normal(2 * count), source]), 1
    passed, kept = (0.45 * top, 0.6 * top), slice(count // 2, count // 2 + count)
    if kind == "brick wall":
        pair = np.fft.irfft(np.fft.rfft(pair) * (f < top))
    elif kind == "Kaiser":
        pair = scipy.signal.lfilter(
            scipy.signal.firwin(40 * order + 201, top, window=("kaiser", order + 8), fs=1), 1, pair
        )
    elif kind in ("resample", "polyphase"):
        up = int(rng.integers(2, 9))
        passed = (0.1 / up, 0.3 / up)
        pair = (
            scipy.signal.resample(pair, 2 * count * up, axis=1)
            if kind == "resample"
            else scipy.signal.resample_poly(pair, up, 1, axis=1)
        )
    else:
        edges = {"band-pass": [top / 4, top], "band-stop": [top, 0.35]}.get(kind, top)
        shape = {"band-pass": "bandpass", "band-stop": "bandstop"}.get(kind, "lowpass")
        family = "ellip" if kind == "elliptic" else "butter"
        sos = scipy.signal.iirfilter(
            order, edges, 0.01, 140, shape, ftype=family, output="sos", fs=1
        )
        pair = scipy.signal.sosfiltfilt(sos, pair)
        gains = scipy.signal.sosfreqz(sos, np.linspace(*passed, 20), fs=1)[1]
        up = np.mean(np.abs(gains) ** 4) + 0j
    scale = 10.0 ** rng.integers(-15, 6)
    x, s = pair[:, kept] * scale
    delay = DELAY * (1 if isinstance(up, complex) else up)
    return btm.Recording({"x": x, "s": s}, 1.0), passed, delay, 2 * (NOISE * scale) ** 2 * up.real


def misses(result, passed, delay, psd):
    """Return the pulls of the gain and the delay, and that of the noise in the pass band."""
    draws, noise = (result.amplitudes["s"], result.delays["s"]), result.noise()
    inside = (noise.high > passed[0]) & (noise.low < passed[1])
    return [
        (d.mean() - true) / d.std() for d, true in zip(draws, (GAIN, delay), strict=True)
    ], np.exp(np.mean(np.log(noise.psd[inside] / psd)) / 2)


@pytest.mark.parametrize("stated", [False, True], ids=["default band", "stated band"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gain_and_the_noise_in_the_pass_band_are_right(kind, stated):
    data, passed, *truth = filtered(KINDS.index(kind), kind)
    result = btm.fit(data, "x", band=passed if stated else None, max_delay=15, seed=1, ess=300)
    if kind == "polyphase" and not stated:
        # Its images are far above rounding, and wind as the band that they copy: a true misfit.
        assert "residual-coherent" in [warning.code for warning in result.warnings]
        result = btm.fit(data, "x", auto=True, seed=1, ess=300)
        assert result.response("s", passed).magnitude == pytest.approx(GAIN, rel=0.03)
        assert result.noise()(np.mean(passed)) == pytest.approx(truth[1], rel=0.3)
        return
    pulls, asd = misses(result, passed, *truth)
    assert np.abs(pulls).max() < 4
    assert asd == pytest.approx(1, abs=0.15)
    assert {warning.code for warning in result.warnings} <= (set() if stated else {"data-dropped"})


def test_the_default_band_ends_where_the_data_do_and_says_so():
    pair = np.random.default_rng(0).standard_normal((2, 12_000))
    noise, s = np.fft.irfft(np.fft.rfft(pair) * (np.fft.rfftfreq(12_000, 0.1) < 1))
    data = btm.Recording({"x": GAIN * s + NOISE * noise, "s": s}, 10.0)
    result = btm.fit(data, "x", seed=1)
    assert result.description.band[1] == pytest.approx(1, abs=0.02)
    assert ["ends where the data do" in warning.message for warning in result.warnings] == [True]
    with pytest.raises(btm.InputError, match=r"'x' is empty from 0\.9\d+ to 5 Hz"):
        btm.fit(data, "x", band=(2, 3))


@pytest.mark.parametrize("wall", [False, True], ids=["a sixth power", "a seismic wall"])
def test_a_steep_spectrum_keeps_its_band_beside_an_empty_top(wall):
    f, pair = np.fft.rfftfreq(24_000)[1:], np.random.default_rng(0).standard_normal((2, 24_000))
    asd = (1 + 3e4 / (1 + (f / 0.004) ** 12) if wall else f**-3.0) * (f < 0.42)
    s, noise = np.fft.irfft(np.fft.rfft(pair) * np.r_[0, asd])[:, :12_000]
    model = btm.Model(btm.Recording({"x": GAIN * s + noise, "s": s}, 1.0), "x")
    assert (model.band[1], model.warnings) == (0.4, [])


def test_slow_tones_far_above_the_noise_leave_no_empty_band():
    rng, time = np.random.default_rng(0), np.arange(30_000)
    tides = 1e7 * np.cos(np.outer(time, [2e-4, 4.4e-3, 4.7e-3, 8.4e-3, 8.7e-3, 0.013])).sum(axis=1)
    s, noise = rng.standard_normal((2, len(time)))
    model = btm.Model(btm.Recording({"x": tides + GAIN * s + noise, "s": s}, 1.0), "x")
    assert (model.band[1], model.warnings) == (0.4, [])
