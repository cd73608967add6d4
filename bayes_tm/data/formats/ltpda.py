"""The analysis objects of LTPDA, the LISA Pathfinder toolbox, and their form in a MAT-file."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.data.clock import Clock
from bayes_tm.data.formats.timed_channels import Series, from_series, stamped_series
from bayes_tm.data.names import join_header, pick, seconds_per
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import Recording
from bayes_tm.errors import InputError

_PREFIXES = dict(
    zip(
        (*range(-24, -2, 3), -2, -1, 0, 1, 2, *range(3, 25, 3)),
        (*"yzafpnumcd", "", "da", *"hkMGTPEZY"),
        strict=True,
    )
)


@dataclass(frozen=True)
class Axis:
    values: Any
    unit: str


@dataclass(frozen=True)
class TimeSeries:
    """What a ``tsdata`` holds. ``t0`` and ``toffset`` are in milliseconds, and x may be empty."""

    name: str
    x: Axis
    y: Axis
    fs: float
    t0: float
    toffset: float


def is_named(name: str) -> bool:
    return name.lower() not in ("", "none")


def from_objects(objects: dict[str, Any], options: Options) -> Recording:
    """Make a recording of the ``ao`` objects, by variable name, that hold a ``tsdata``."""
    found, others = [], []
    for variable, analysis in objects.items():
        name = "".join(np.ravel(analysis.properties.get("name", ""))).strip()
        name = name if is_named(name) else variable
        data = analysis.properties.get("data")
        if getattr(data, "classname", "") == "tsdata":
            fields = data.properties
            numbers = fields.get("fs", ()), fields["t0"].properties["utc_epoch_milli"]
            fs, t0 = (float(next(iter(np.ravel(number)), math.nan)) for number in numbers)
            toffset = float(np.sum(fields.get("toffset", 0)))
            found.append(TimeSeries(name, _axis(fields, "x"), _axis(fields, "y"), fs, t0, toffset))
        else:
            others.append(name)
    return from_time_series(found, others, options)


def from_time_series(found: list[TimeSeries], others: list[str], options: Options) -> Recording:
    """Make a recording of time series, which lay beside the ``others`` that are none."""
    if not found:
        raise InputError(f"the LTPDA objects {others} are not time series: save tsdata objects.")
    if options.channels is not None:  # So that the times of the others cannot be at fault.
        labels = [join_header(one.name, one.y.unit) for one in found]
        found = [found[k] for k in dict.fromkeys(pick(name, labels) for name in options.channels)]
    series = [_time_series(one, options) for one in found]
    return from_series(series, options, "LTPDA objects, times in Unix seconds", others)


def _axis(fields: dict[str, Any], axis: str) -> Axis:
    """Return an axis's values and unit, which later releases keep in an object of their own."""
    if f"{axis}axis" in fields:
        held = fields[f"{axis}axis"].properties
        return Axis(np.ravel(held["data"]), _unit(held["units"]))
    return Axis(np.ravel(fields[axis]), _unit(fields[f"{axis}units"]))


def _time_series(held: TimeSeries, options: Options) -> Series:
    name, times, measure, values = held.name, held.x.values, held.x.unit, held.y.values
    # LTPDA adds toffset to t0 as it saves, so in a file x counts from t0 alone.
    start, fs = held.t0 / 1000, held.fs
    series = Series(name, held.y.unit, values, math.nan, start, Clock(dated=start != 0))
    if options.time is False and options.fs:
        return stamped_series(series, times, 1.0, options)
    seconds = seconds_per(measure or "s")
    # LTPDA uses fs and toffset as if x were in seconds, whatever unit it is labelled with.
    if seconds is None or (seconds != 1 and (not len(times) or held.toffset)):
        raise InputError(f"the times of {name!r} are in {measure!r}: save them in seconds.")
    if len(times):
        if len(times) != len(values):
            raise InputError(
                f"{name!r} has {len(times):,} times for {len(values):,} samples: save it again."
            )
        return stamped_series(series, times, seconds, options)
    if not 0 < fs < math.inf:
        raise InputError(
            f"{name!r} has neither times nor a rate: give {option('no_time')} and {option('fs')}."
        )
    return dataclasses.replace(series, fs=fs)


def _unit(unit: Any) -> str:
    if not hasattr(unit, "properties"):
        return "".join(np.ravel(unit))  # No unit is stored as empty text.
    symbols, powers, prefixes = (np.ravel(unit.properties[k]) for k in ("strs", "exps", "vals"))
    return unit_text(("".join(np.ravel(symbol)) for symbol in symbols), powers, prefixes)


def unit_text(symbols: Iterable[str], powers: Any, prefixes: Any) -> str:
    """Write an LTPDA unit as text, such as ``m s^-2``."""
    # Later releases store a prefix as its power of ten, in int8, and earlier ones as its value.
    decades = prefixes if prefixes.dtype == np.int8 else np.rint(np.log10(prefixes))
    factors = []
    for text, power, decade in zip(symbols, powers, map(int, decades), strict=True):
        text = _PREFIXES[decade] + text if decade in _PREFIXES else f"(1e{decade} {text})"
        if text and power:
            factors.append(text if power == 1 else f"{text}^{power:g}")
    return " ".join(factors)
