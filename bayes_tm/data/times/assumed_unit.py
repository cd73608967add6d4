"""Judging a time column that states no unit, once it has been taken for seconds."""

from bayes_tm.data.clock import duration_text
from bayes_tm.data.names import fold, split_header
from bayes_tm.data.options import option
from bayes_tm.data.times.grid import RATE_TOLERANCE, Grid
from bayes_tm.data.times.rounding import simple_rates
from bayes_tm.errors import FitWarning, InputError

_DAY_COUNTS = ((15_000, 80_000), (6.9e5, 8e5), (2.4e6, 2.5e6))
"""The present era as a spreadsheet or an MJD, a MATLAB datenum, and a Julian date count it."""


_LATEST_SECOND = 1e11
"""As Unix seconds this is the year 5138, and as milliseconds 1973."""

_SLOW_STEP = 30
"""Slower loggers step by multiples of this that suit a day, and not by 100 or 250 s."""

_LONGEST = 200 * 365 * 86400
"""No evenly sampled record is longer, in seconds."""

_EVERY_MINUTE = 1440
"""Samples in a day. Below this, a count of days gives rates that instruments have too."""


def check_seconds(label: str, grid: Grid) -> None:
    """Refuse to take for seconds what looks like another count of time."""
    in_days = any(first < grid.start < last for first, last in _DAY_COUNTS)
    ratio = max(grid.fs / 86400, 86400 / grid.fs)
    # Samples a day: 24 or more, a multiple of three, and a whole multiple or part of 86,400.
    by_day = round(grid.fs) % 3 == 0 and grid.fs > 23 and abs(ratio / round(ratio) - 1) < 1e-4
    if abs(grid.start) > _LATEST_SECOND:
        guess = "milliseconds or less since 1970"
    elif (in_days and (by_day or "dat" in fold(split_header(label)[0]))) or fold(
        split_header(label)[0]
    ) == "date":
        guess = "days, as a spreadsheet, MATLAB or a Julian date counts them"
    else:
        return
    raise InputError(
        f"the time column {label!r} states no unit, and its start, {grid.start:.15g}, looks "
        f"like {guess}. Give {option('time_unit')}."
    )


def unlikely_record(label: str, grid: Grid, in_days: bool) -> list[FitWarning]:
    """Warn if seconds give a record that few would make. ``in_days`` is the file's own hint."""
    step, per_day = 1 / grid.fs, grid.fs / 86400
    whole = round(step)
    suits_a_day = abs(step / max(whole, 1) - 1) < RATE_TOLERANCE and whole % _SLOW_STEP == 0
    suits_a_day = suits_a_day and 0 in (86400 % max(whole, 1), whole % 3600)
    # A day's 86,400 s bring a factor of nine, which the rates of instruments seldom have.
    plain = any(abs(rate / per_day - 1) < 1e-6 for rate in simple_rates(per_day, 2))
    if in_days or (grid.fs >= _EVERY_MINUTE and plain and round(grid.fs) % 9 == 0):
        guess, factor = "days", 86400.0
    elif (
        step > _SLOW_STEP * (1 + RATE_TOLERANCE) and not suits_a_day
    ) or grid.length * step > _LONGEST:
        # The coarsest unit in which the samples come at least once a second.
        units = (("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))
        guess, factor = next((unit for unit in units if step * unit[1] <= 1), units[-1])
    else:
        return []
    message = (
        f"the time column {label!r} was taken to be in seconds, which gives {grid.fs:.6g} Hz and a "
        f"record of {duration_text(grid.length * step)}. In {guess} it would be "
        f"{grid.fs / factor:.6g} Hz and {duration_text(grid.length * step * factor)}. Every delay "
        f"depends on this: give {option('time_unit')} as {guess}, or as s if that is right."
    )
    return [FitWarning("unlikely-clock", message, details={"fs": grid.fs, "likely_unit": guess})]
