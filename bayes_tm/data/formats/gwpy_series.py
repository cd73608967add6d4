"""GWpy's time series."""

import math
from typing import Any

from bayes_tm.data.formats.timed_channels import Series, stamped_series
from bayes_tm.data.options import Options
from bayes_tm.data.times.stated_rate import rate_of_step
from bayes_tm.errors import InputError


def is_gwpy(data: Any) -> bool:
    return all(hasattr(type(data), name) for name in ("x0", "dx", "xunit", "unit", "value"))


def gwpy_series(name: str, series: Any, options: Options) -> Series:
    try:
        start = float(series.x0.to("s").value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name!r} is not a time series: {error}") from error
    unit = str(series.unit or "")
    # Given times and no step, GWpy has no dx, or one with all the rounding of two GPS times.
    times, step = getattr(series, "_xindex", None), getattr(series, "_dx", None)
    stamped = times is not None and len(times) > 1 and series.value.ndim == 1
    if stamped and (step is None or step == series.xindex[1] - series.xindex[0]):
        timeless = Series(
            name,
            unit,
            series.value,
            math.nan,
            start if options.time is False and options.fs else 0.0,
        )
        return stamped_series(timeless, series.xindex.to("s").value, 1.0, options)
    if options.time is False and options.fs:
        return Series(name, unit, series.value, options.fs, start)
    return Series(name, unit, series.value, rate_of_step(float(series.dx.to("s").value)), start)
