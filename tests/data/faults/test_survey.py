"""What one channel's samples show by themselves, and what only looks like a fault."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import lfilter

from bayes_tm.data.faults import Samples, survey
from bayes_tm.data.faults.slower import own_samples
from bayes_tm.data.faults.wrapping import unwrapped

ROWS = np.arange(6000)
SCALES = st.sampled_from([1e-21, 1e-6, 1.0, 1e9])
SEEDS = st.integers(0, 2**32)


def noise(seed=0, memory=0.0):
    values = lfilter([1.0], [1.0, -memory], np.random.default_rng(seed).standard_normal(len(ROWS)))
    return values / values.std()


def put(values, where, new):
    values = values.copy()
    values[where] = new
    return values


def found(values):
    return {fault.kind: fault for fault in survey(Samples(np.asarray(values, float)))}


@given(SEEDS, SCALES, st.sampled_from([0.0, 0.9, 0.999]), st.sampled_from([0.0, 1e3]))
def test_noise_is_sound_at_any_scale_and_offset(seed, scale, memory, offset):
    assert found(scale * (noise(seed, memory) + offset)) == {}


@given(SEEDS, SCALES, st.integers(10, 3000), st.integers(12, 1500))
def test_a_dropout_is_found_to_the_sample(seed, scale, start, length):
    values, span = scale * noise(seed, 0.5), slice(start, start + length)
    line = np.linspace(values[start - 1], values[span.stop], length + 2)[1:-1]
    for kind, new in (("zeroed", 0.0), ("stuck", 0.3 * scale), ("bridged", line)):
        (fault,) = found(put(values, span, new)).values()
        assert (fault.code, fault.kind) == ("dropout", kind)
        assert np.abs(fault.spans - [[start, span.stop]]).max() <= (kind == "bridged")


def test_single_samples_that_are_repeated_zeroed_or_bridged_are_found():
    values, lost = noise(), np.arange(50, 5950, 97)
    between = (values[lost - 1] + values[lost + 1]) / 2
    for kind, new in (("zeroed", 0.0), ("stuck", values[lost - 1]), ("bridged", between)):
        samples = set(found(put(values, lost, new))[kind].samples)
        assert set(lost) <= samples
        assert len(samples) < 1.2 * len(lost)


def test_a_counter_that_prints_more_digits_than_it_resolves_repeats_by_chance():
    steps = np.round(np.random.default_rng(0).normal(0, 100, len(ROWS)))
    values = np.round(np.cumsum(steps * (1 + 0.1 * np.cos(ROWS))), 6)
    assert np.sum(np.diff(values) == 0) > 15
    assert "stuck" not in found(values)


def test_missing_samples_do_not_break_a_dropout():
    values = put(noise(), slice(1000, 2000), np.linspace(-1, 1, 1000))
    fault = found(put(values, np.random.default_rng(0).random(len(ROWS)) < 0.1, np.nan))["bridged"]
    assert np.abs(fault.spans - [[1000, 2000]]).max() < 4


def test_two_fill_values_are_both_found():
    faults = survey(Samples(put(put(noise(), [5, 900], 99999.0), slice(70, 80), 88888.0)))
    assert {f.figures["value"]: f.count for f in faults} == {99999.0: 2, 88888.0: 10}


@given(SEEDS, SCALES, st.floats(1.0, 2.5), st.sampled_from([0.0, 0.9]))
def test_each_rail_is_found_with_its_samples(seed, scale, rail, memory):
    values = scale * noise(seed, memory)
    faults = found(values.clip(-rail * scale, None))
    assert list(faults) == ["below"]
    assert faults["below"].figures["rail"] == -rail * scale
    assert list(faults["below"].samples) == list(np.flatnonzero(values <= -rail * scale))


def test_a_spike_hides_neither_a_rail_nor_a_period():
    assert "above" in found(put(noise().clip(None, 2), 100, 1e4))
    assert "above" in found(put(noise().clip(None, 2), slice(100, 200), 3 * noise(1)[:100]))
    phase = np.angle(np.exp(8j * noise(memory=0.999)))
    assert found(put(phase, 100, 1e4))["round"].figures["period"] == 2 * np.pi


@given(SEEDS, SCALES, st.floats(0.1, 1.0))
def test_the_step_of_rounding_is_found(seed, scale, step):
    fault = found(scale * (0.37 + step * np.round(noise(seed) / step)))["coarse"]
    assert fault.figures["step"] == pytest.approx(scale * step, rel=1e-9, abs=0)


@pytest.mark.parametrize("period", [2 * np.pi, 360.0, 65536.0, 3.6e-7, 17.3])
def test_a_wrap_is_undone(period):
    values = 1.5 * period * noise(memory=0.999)
    (fault,) = found(values % period).values()
    assert fault.figures["period"] == pytest.approx(period, rel=1e-12 if period != 17.3 else 1e-2)
    assert np.ptp(unwrapped(values % period, period) - values) < 1e-9 * period


@pytest.mark.parametrize("period", [2, 5, 10 / 3, 60])
@pytest.mark.parametrize("kind", ["held", "interpolated", "sparse"])
def test_a_slow_channel_gives_back_its_clock_and_its_samples(kind, period):
    ticks = np.arange(1, len(ROWS) - 1, period)
    slow = noise()[: len(ticks)]
    table = {
        "held": slow[np.maximum(np.searchsorted(ticks, ROWS + 1e-9) - 1, 0)],
        "interpolated": np.interp(ROWS, ticks, slow),
        "sparse": put(np.full(len(ROWS), np.nan), np.rint(ticks).astype(int), slow),
    }[kind]
    fault = found(table)[kind]
    assert fault.figures == pytest.approx({"first": 1, "period": period}, abs=0.01)
    np.testing.assert_allclose(own_samples(table, fault)[: len(slow) - 1], slow[:-1], atol=1e-3)


@pytest.mark.parametrize(
    "values",
    [
        np.sin(0.0731 * ROWS),
        np.sin(2 * np.pi * ROWS / 8),
        np.round(2000 * np.sin(0.002 * ROWS)),
        np.round(20 * np.sin(0.01 * ROWS)),
        np.sign(np.sin(0.0731 * ROWS)),
        ROWS // 25 % 2,
        ROWS // 25 % 2 + 0.01 * noise(),
        np.repeat(noise()[:1200] > 0, 5),
        np.abs(ROWS % 50 - 25),
        np.exp(-ROWS / 300),
        ROWS,
        np.zeros(len(ROWS)),
        np.random.default_rng(0).poisson(0.05, len(ROWS)),
        np.random.default_rng(0).poisson(3, len(ROWS)),
        np.random.default_rng(0).integers(0, 7, len(ROWS)),
        put(noise(), 100, 3000),
        noise() + 360 * (ROWS > 3000),
    ],
    ids=range(17),
)
def test_waves_switches_counts_and_lone_events_are_none_of_these(values):
    assert found(values) == {}


def test_a_command_at_rest_is_only_doubtful():
    assert found(np.sin(0.0731 * ROWS) * (ROWS % 2000 < 1500))["zeroed"].doubtful
    assert not found(put(noise() + 100, slice(100, 600), 0.0))["zeroed"].doubtful


@given(arrays(float, st.integers(1, 200), elements=st.sampled_from([np.nan, 0, 1, 2, 3.5, -1e9])))
def test_any_samples_give_spans_within_them(values):
    spans = np.concatenate([np.zeros((0, 2)), *(f.spans for f in survey(Samples(values)))])
    assert np.all((spans[:, 0] >= 0) & (spans[:, 0] < spans[:, 1]) & (spans[:, 1] <= len(values)))
