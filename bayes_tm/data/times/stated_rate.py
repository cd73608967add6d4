"""The rate and the start that data state as numbers, where they have no column of times."""

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_tm.data.clock import Clock, Instant
from bayes_tm.data.names import fold
from bayes_tm.data.options import Options, option, sampling_rate
from bayes_tm.data.times.grid import RATE_TOLERANCE
from bayes_tm.errors import InputError

_RATES = ("fs", "sample_rate", "sampling_rate", "samplerate", "sampling_frequency", "srate")
_STEPS = ("dt", "delta_t")
_STARTS = ("t0", "start", "start_time", "starttime")


def rate_of_step(step: float) -> float:
    """Return ``1 / step``, without the last bit's error where the rate is a short number."""
    rate = 1 / sampling_rate(step)
    short = float(f"{rate:.10g}")
    return short if 1 / short == step else rate


def is_timing(name: str) -> bool:
    """Whether a single number of this name states a rate, a step or a start."""
    return fold(name) in (*_RATES, *_STEPS, *_STARTS)


def stated_timing(scalars: Mapping[str, Any]) -> tuple[float | None, float]:
    """Return the rate and the start that variables or attributes such as fs, dt and t0 give."""
    numbers: dict[str, float] = {}
    for key, value in scalars.items():
        name = fold(str(key).rsplit("/", 1)[-1].rsplit(".", 1)[-1])
        if name in _STARTS and np.size(value) == 1 and np.asarray(value).dtype.kind == "M":
            value = (np.asarray(value) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        if is_timing(name) and np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
            # A single-precision 0.1 means 0.1.
            number = value if isinstance(value, Instant) else float(str(np.ravel(value)[0]))
            if name not in _STARTS and not 0 < number < math.inf:
                raise InputError(
                    f"it gives {str(key).lstrip('/')!r} as {number:g}, and that name stands for "
                    "a sampling rate or step, which is finite and above zero. Correct or rename it."
                )
            if numbers.setdefault(name, number) != number:
                raise InputError(f"it gives several values of {name!r}: save each run apart.")
    rates = [numbers[name] for name in _RATES if name in numbers]
    rates += [rate_of_step(numbers[name]) for name in _STEPS if name in numbers]
    if rates and max(rates) > min(rates) * (1 + RATE_TOLERANCE):
        raise InputError(f"it states both {min(rates):g} and {max(rates):g} Hz: remove one.")
    return next(iter(rates), None), next((numbers[n] for n in _STARTS if n in numbers), 0.0)


def agreed_rate(stated: float, options: Options) -> float:
    """Return the caller's rate if there is one, provided that the file's own bears it out."""
    if options.fs and options.time is not False and abs(options.fs / stated - 1) > RATE_TOLERANCE:
        raise InputError(
            f"fs is {options.fs:.10g} Hz, but the data state {stated:.10g} Hz. Leave fs out, or "
            f"overrule them with {option('no_time')}."
        )
    return options.fs or stated


def with_stated_rate(scalars: Mapping[str, Any], options: Options) -> tuple[Options, float]:
    """Return the options with any rate that ``scalars`` state, and the start that they state."""
    fs, start = stated_timing(scalars)
    return dataclasses.replace(options, fs=agreed_rate(fs, options)) if fs else options, start


def stated_clock(scalars: Mapping[str, Any]) -> Clock:
    """Return a clock that has dates if the start among ``scalars`` is one."""
    starts = [v for k, v in scalars.items() if fold(re.split("[/.]", str(k))[-1]) in _STARTS]
    counted = any(isinstance(start, Instant) and start.origin for start in starts)
    return Clock(dated=counted or any(np.asarray(start).dtype.kind == "M" for start in starts))
