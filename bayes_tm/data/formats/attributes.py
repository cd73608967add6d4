"""What an array's attributes say of its numbers: units, and NetCDF's packing, gaps and dates."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayes_tm.arrays import Flags
from bayes_tm.data.formats.absent import absent
from bayes_tm.data.names import (
    hertz_per,
    is_unit,
    join_header,
    same_unit,
    seconds_per,
    split_epoch,
    split_header,
)
from bayes_tm.data.options import Options, option
from bayes_tm.data.times.epochs import epoch_of, iso_epoch
from bayes_tm.data.times.stated_rate import stated_timing
from bayes_tm.errors import InputError

UNWRITTEN = 9.969209968386869e36
"""What NetCDF leaves in a variable of floats where nothing was written."""

PACKING, FILLS = ("scale_factor", "add_offset"), ("_FillValue", "missing_value")

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_MEASURES = {1e-9: "nanoseconds", 1e-6: "microseconds", 1e-3: "milliseconds", 1.0: "seconds"}
_MEASURES |= {60.0: "minutes", 3600.0: "hours", 86400.0: "days"}


def text_of(value: Any) -> str:
    """Return an attribute as text, however its writer stored it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return str(value).strip() if getattr(value, "shape", ()) is not None else ""


def cell_bounds(attributes: Iterable[Mapping[str, Any]]) -> set[str]:
    """Return the names of the variables that only give the edges of other variables' cells."""
    return {
        text_of(each[key])
        for each in attributes
        for key in ("bounds", "climatology")
        if key in each
    }


def unit_of(attributes: Mapping[str, Any]) -> str:
    keys = ("unit", "units", "Unit", "Units", "Yunits", "unit_string")
    return next((text_of(attributes[key]) for key in keys if key in attributes), "")


def timing_scalar(name: str, value: Any, unit: str, options: Options) -> Any:
    """Return a number named such as fs, dt or t0 in hertz or seconds, and any other as it is."""
    if not unit or np.asarray(value).dtype.kind not in "iuf" or not any(stated_timing({name: 1})):
        return value
    if options.time is False:
        return np.asarray(f"{value} {unit}")  # As text it states nothing.
    unit = "s" if unit.lower() in ("gps", "unix", "utc") else unit
    is_rate = stated_timing({name: 2})[0] == 2
    factor = hertz_per(unit) if is_rate else seconds_per(unit)
    if factor is None and not is_rate and is_unit(unit):
        return np.asarray(f"{value} {unit}")  # Not a time, as dT in K or start in Hz.
    if factor is None:
        raise InputError(
            f"{name!r} has the unknown unit {unit!r}: state it in Hz or in s, or give "
            f"{option('no_time')} and {option('fs')}."
        )
    return np.asarray(float(str(np.ravel(value)[0])) * factor + epoch_of(unit))


def with_unit(name: str, unit: str) -> str:
    """Return the header of an array that carries a ``unit``, which its name must not contradict."""
    named = split_header(name)[1]
    if not unit or unit == named:
        return name
    if named and same_unit(named, split_epoch(unit)[0]):
        return join_header(split_header(name)[0], unit) if split_epoch(unit)[1] else name
    if named:
        raise InputError(f"{name!r} holds values in {unit!r}: take the unit out of its name.")
    return join_header(name, unit)


def decoded(name: str, stored: Any, attributes: Mapping[str, Any], dates: bool = True) -> Any:
    """Return the values that stored numbers stand for, by NetCDF's attribute conventions."""
    if stored.dtype.kind not in "iuf":
        return stored
    # As doubles, or xarray would unpack to single precision.
    rules: dict[str, Any] = {
        key: np.float64(np.ravel(attributes[key])[0]) for key in PACKING if key in attributes
    }
    if _is_unsigned(stored.dtype, attributes):
        rules["_Unsigned"] = "true"
    if dates and (unit := _spelt_out(unit_of(attributes))):
        calendar = text_of(attributes.get("calendar", "standard")).lower()
        rules |= {"units": unit, "calendar": calendar}
    gaps = gaps_in(stored, attributes)
    if not gaps.any():
        return _by_xarray(name, stored, rules) if rules else stored
    if rules:  # A fill value may be too large for a date.
        known = stored[~gaps].flat[0] if not gaps.all() else stored.dtype.type(0)
        stored = _by_xarray(name, np.where(gaps, known, stored), rules)
    return np.where(gaps, np.datetime64("NaT", "s") if "units" in rules else np.nan, stored)


def _spelt_out(unit: str) -> str | None:
    """Write a CF unit of dates, such as ``hr since 1-1-1 6:00 0:00``, as xarray reads it aright.

    Its parser takes a zone with no sign for the time of day, and passes over a zone's name. A
    date that CF does not allow is left to `epoch_of`.
    """
    if not re.search(r"(?i) since +\d+-\d", unit):
        return None
    measure, origin = split_epoch(unit)
    year, dash, rest = origin.partition("-")
    date = iso_epoch(year.zfill(4) + dash + rest)
    return date and f"{_MEASURES.get(seconds_per(measure) or 0, measure)} since {date}"


def _by_xarray(name: str, stored: Any, rules: dict[str, Any]) -> Any:
    import xarray as xr

    packed = xr.Dataset({"x": ([f"axis{k}" for k in range(stored.ndim)], stored, rules)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of a calendar.
        try:
            values = xr.decode_cf(packed, decode_timedelta=False)["x"].to_numpy()
        except (ValueError, OverflowError):
            if "units" not in rules:
                raise
            values = stored
    if "units" in rules and values.dtype.kind != "M":
        if rules["calendar"] not in _REAL_CALENDARS:
            cause = f" in the {rules['calendar']} calendar"
        elif seconds_per(rules["units"]) is None:
            cause = ", a unit of no fixed length"
        else:
            cause = ", with a date or a count out of range"
        raise InputError(
            f"{name!r} counts {rules['units']!r}{cause}, which gives no Unix times. "
            f"Give {option('no_time')} and {option('fs')}."
        )
    return values


def _is_unsigned(kind: np.dtype, attributes: Mapping[str, Any]) -> bool:
    return kind.kind == "i" and text_of(attributes.get("_Unsigned", "")).lower() == "true"


def gaps_in(stored: Any, attributes: Mapping[str, Any]) -> Flags:
    """Flag the stored numbers that are fill values, or lie outside the valid range."""
    fills = [fill for key in FILLS for fill in np.ravel(attributes.get(key, ()))]
    bounds = [attributes.get("valid_min"), attributes.get("valid_max")]
    if np.size(attributes.get("valid_range", ())) == 2:
        bounds = list(np.ravel(attributes["valid_range"]))
    if stored.dtype.kind != "f" and any(key in attributes for key in PACKING):
        # A range is of stored numbers. One in floats over packed integers may be of either.
        bounds = [None if np.asarray(bound).dtype.kind == "f" else bound for bound in bounds]
    if _is_unsigned(stored.dtype, attributes):
        stored, *limits = (
            np.asarray(v).astype(f"u{stored.itemsize}") if np.asarray(v).dtype.kind == "i" else v
            for v in (stored, *bounds, *fills)
        )
        bounds, fills = limits[:2], limits[2:]
    return absent(stored, fills, *bounds)


def carried_unit(quantity: Any) -> str:
    for name in ("unit", "units"):
        if (unit := getattr(quantity, name, None)) is not None and not np.ndim(unit):
            return str(unit).removeprefix("dimensionless")
    return ""


def labelled(name: str, values: Any, unit: str, options: Options) -> tuple[str, Any]:
    """Return a header with its unit and the values, or a single number in hertz or seconds."""
    if values.size == 1:
        return name, timing_scalar(name, values, unit, options)
    return name if values.dtype.kind in "MmO" else with_unit(name, unit), values
