"""Where a campaign's runs lie on an axis: by their date, their time, or else their number."""

import datetime
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats
from bayes_tm.campaigns.result import Campaign
from bayes_tm.campaigns.trend import DAY
from bayes_tm.errors import InputError

_UNITS = (("days", DAY), ("h", 3600.0), ("min", 60.0), ("s", 1.0))

_MARGIN = 0.02

_WIDENED = 0.7
"""Of the usual step, to either side: runs meet though their steps vary, and a missing one shows."""

_LABEL = 0.3
"""Half a date's width, in steps between ticks."""

_FEW_UNITS = 3
"""An axis is in the largest unit of which it spans so many."""


class RunAxis:
    """``rows`` are those of the runs that have a place, in its order.

    Each lies at its entry of ``middles``, and reaches from ``starts`` to ``stops``. Times that
    span days, and are dates, are shown as such.
    """

    def __init__(self, found: Campaign) -> None:
        clock, self.timed = found.timeline.clock, found.timeline.shared
        records = {
            row: run.record
            for row, run in enumerate(found.runs)
            if run.error is None and (run.record["dated"] == clock.dated or not self.timed)
        }
        if not records:
            raise InputError("no piece gave a result, so there is nothing to plot. See `table`.")
        self.rows = sorted(records, key=lambda row: records[row]["middle"] * self.timed)
        if not self.timed:
            self.dated, self.label = False, "piece, in the order of the table"
            self.starts, self.middles, self.stops = np.add.outer([0.5, 1, 1.5], self.rows)
            return
        keys = ("start", "middle", "stop")
        times = np.array([[records[row][key] for row in self.rows] for key in keys])
        span = np.ptp(times)
        unit, self._unit = next((u for u in _UNITS if span >= _FEW_UNITS * u[1]), _UNITS[-1])
        self.dated, self._origin = clock.dated and unit == "days", times.min()
        if self.dated:
            self._origin = -DAY * dates.date2num(datetime.datetime(1970, 1, 1))
        origin = f" from {clock.when(self._origin)}" if self._origin else ""
        self.label = "date (UTC)" if self.dated else f"time{origin} [{unit}]"
        self.starts, self.middles, self.stops = self.place(times)

    def place(self, seconds: ArrayLike) -> Floats:
        return (np.asarray(seconds) - self._origin) / self._unit

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.starts.min(), self.stops.max()
        return low - _MARGIN * (high - low), high + _MARGIN * (high - low)

    def cells(self) -> Floats:
        """Return the edges of a column for each run, and of the gaps between, which may be empty.

        A brief run would be too thin to see, so each is widened towards its neighbours.
        """
        half = _WIDENED * np.median(np.diff(self.middles)) if self.rows[1:] else 0.0
        between = (self.middles[1:] + self.middles[:-1]) / 2
        ends = self.middles[[0, -1]] + np.array([-half, half]) / (2 * _WIDENED)
        starts = np.minimum(self.starts, np.maximum(self.middles - half, np.r_[ends[0], between]))
        stops = np.maximum(self.stops, np.minimum(self.middles + half, np.r_[between, ends[1]]))
        return np.maximum.accumulate(np.c_[starts, stops].ravel())

    def mark(self, axis: Any, count: int = 5) -> None:
        """Give a Matplotlib axis about so many ticks."""
        if not self.dated:
            axis.set_major_locator(MaxNLocator(count, integer=not self.timed, min_n_ticks=1))
            return
        low, high = self.limits
        locator = dates.AutoDateLocator(datetime.UTC, minticks=2, maxticks=count + 1)
        marks = np.array(locator.tick_values(*dates.num2date([low, high], datetime.UTC)))
        # A date at an end would be cut off by the figure's edge.
        marks = marks[np.abs(marks - (low + high) / 2) < (0.5 - _LABEL / count) * (high - low)]
        axis.set_ticks(marks[:: -(-len(marks) // count) or 1])
        axis.set_major_formatter(
            FuncFormatter(lambda x, _: f"{dates.num2date(x, datetime.UTC):%Y-%m-%d}")
        )
