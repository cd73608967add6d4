"""Whether the runs lie on one clock, and which of them a trend can take as independent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tm.campaigns.runs import Run
from bayes_tm.campaigns.trend import FEWEST_RUNS, Points, Trend, fit_trend
from bayes_tm.data.clock import Clock
from bayes_tm.errors import FitWarning

_MOST_OVERLAP = 0.1
"""Of the shorter of two runs. A fit tapers its ends, so this much leaves them all but unrelated."""


@dataclass(frozen=True)
class Timeline:
    """``shared`` says that the runs' times are of one ``clock``, with this ``middle``."""

    clock: Clock
    shared: bool
    middle: float


def arranged(runs: Sequence[Run]) -> tuple[list[Run], Timeline, list[FitWarning]]:
    """Set aside the runs that are on another clock than most, or that repeat a dated span.

    Times that are no dates and that overlap may each count from their own file's start.
    """
    runs, found = list(runs), []
    rows = [k for k, run in enumerate(runs) if run.in_trend]
    dated = 2 * sum(runs[k].record["dated"] for k in rows) >= max(len(rows), 1)
    for k in (k for k in rows if runs[k].record["dated"] != dated):
        message = (
            f"Its times are {'no ' * dated}dates, unlike those of the other pieces, so it is left "
            "out of the trend. Give all the files times of one kind."
        )
        runs[k] = runs[k].set_aside("other-clock", message)
    pairs = _overlaps(runs)
    if pairs and not dated:
        later, earlier = (runs[k] for k in next(iter(pairs.items())))
        message = (
            f"The times are no dates, and those of {earlier.name!r} and {later.name!r} overlap, "
            "as if each file counted from its own start. So there is no slope, and the scatter "
            "includes any. For one, give the files dates, or seconds of one clock; or, if those "
            "two do hold the same span, leave one out."
        )
        found.append(FitWarning("no-common-clock", message))
    for k, other in pairs.items() if dated else ():
        message = (
            f"It overlaps {runs[other].name!r} in time, and so is left out of the trend, which "
            "takes its runs to be independent."
        )
        runs[k] = runs[k].set_aside("overlap", message)
    ends = [run.record[key] for run in runs if run.in_trend for key in ("start", "stop")] or [0.0]
    return runs, Timeline(Clock(dated), dated or not pairs, (min(ends) + max(ends)) / 2), found


def _overlaps(runs: Sequence[Run]) -> dict[int, int]:
    """Map the row of each run that has to go to that of the one that it overlaps."""
    spans = {k: (r.record["start"], r.record["stop"]) for k, r in enumerate(runs) if r.in_trend}
    found, last = {}, None
    for k in sorted(spans, key=lambda k: (spans[k][0], -spans[k][1], runs[k].name)):
        (start, stop), (first, end) = spans[k], spans[k if last is None else last]
        shorter = min(stop - start, end - first)
        if last is not None and min(stop, end) - start > _MOST_OVERLAP * shorter:
            found[k] = last
        else:
            last = k
    return found


def trends_of(
    runs: Sequence[Run], frequencies: Sequence[float], timeline: Timeline
) -> tuple[list[Trend], list[FitWarning]]:
    """Fit each frequency that enough runs reach, and say which have too few."""
    trends, lacking, found = [], [], []
    for frequency in frequencies:
        rows = [
            (k, run.record["middle"], *log)
            for k, run in enumerate(runs)
            for f, *log in (run.record["logs"] if run.in_trend else ())
            if f == frequency
        ]
        if len(rows) < FEWEST_RUNS:
            lacking.append(frequency)
            continue
        numbers, *columns = np.array(sorted(rows, key=lambda row: row[1:])).T
        points = Points(numbers.astype(int), *columns)
        trends.append(fit_trend(frequency, points, timeline.middle, timeline.shared))
    # With no run at all, the failures say why.
    if (usable := sum(run.in_trend for run in runs)) and lacking:
        cause = f"and this campaign has {usable}. Add files, or cut them with --every."
        if usable >= FEWEST_RUNS:
            cause = f"and fewer reach {_hertz(lacking)}. Give other frequencies with --at."
        message = f"There is no trend: one needs {FEWEST_RUNS} runs, {cause}"
        found.append(FitWarning("no-trend", message, details={"frequencies": lacking}))
    outside = [
        trend.frequency
        for trend in trends
        if not all(runs[k].at(trend.frequency)["in_band"] for k in trend.points.row)
    ]
    if outside:
        message = (
            f"The noise at {_hertz(outside)} lies outside the band, where nothing says that the "
            "couplings hold. To check that they do, fit or calibrate over a wider --band."
        )
        found.append(FitWarning("outside-band", message, details={"frequencies": outside}))
    return trends, found


def _hertz(frequencies: Sequence[float]) -> str:
    return f"{', '.join(f'{f:g}' for f in frequencies)} Hz"
