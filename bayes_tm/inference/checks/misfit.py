"""What is left in the residual: take the strongest finding, project it out, and look again."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Flags, Floats
from bayes_tm.data.faults.samples import glance
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.settled_fit import SettledFit

_LEFTOVER = 0.05
"""A finding's term is only near the truth. One that explains under this share of what was already
put down to its signal may be the rest of that."""

_ABOVE, _NEARLY_ALL, _BRIEF, _MEASURED = 8, 0.95, 0.02, 100
"""An event stands so many times over the usual size, with this share of the whole in under this
share of the time. Only a gain with this signal-to-noise ratio is surely that of the event."""

_LOOKS = 4
"""So many for each test that speaks leave nothing that another could take for its own."""


@dataclass(frozen=True, eq=False)
class Finding:
    """``term`` is what it explains of the residual, in weighted bins, by so much ``freedom``.

    ``kind`` is the code of its warning, and ``figures`` are for that warning.
    """

    kind: str
    signal: int
    term: Complexes
    freedom: float
    figures: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def explained(self) -> float:
        return float(np.vdot(self.term, self.term).real)


class Misfit:
    """The ``residual`` of a fit, weighted by ``root``, less all that has been projected out.

    A signal's ``column`` is weighted alike. Both are zero in the bins, and at the times, that hold
    a known fault: those of each recording's time axis that are not ``sound``.
    """

    def __init__(
        self, fit: SettledFit, root: Floats | None = None, sound: list[Flags] | None = None
    ) -> None:
        self.fit, self.root, self.sound = fit, fit.root if root is None else root, sound
        self.residual = self.weighted(fit.residual)
        self._columns, self._events = dict[int, Complexes](), dict[int, Complexes]()
        self._taken, self._explained = list[Complexes](), 0.0
        self._in_time: list[Complexes] | None = None

    def weighted(self, rows: Complexes) -> Complexes:
        rows = rows * self.root
        for index, sound in enumerate(self.sound or ()):
            axis = self.fit.transformer.time_axes[index]
            rows = rows - axis.back(axis.along(rows) * ~sound)
        return rows

    def column(self, signal: int) -> Complexes:
        """Return a signal at its fitted delay."""
        if signal not in self._columns:
            delayed = self.fit.spectra.delayed(signal, self.fit.nonlinear)
            self._columns[signal] = self.weighted(delayed)
        return self._columns[signal]

    def event(self, signal: int) -> Complexes:
        """Return that without its quiet times, if it is nearly all one brief event or a few.

        A pulse's channel holds only its own noise the rest of the time. A right gain subtracts
        that too, which is no sign of a wrong one.
        """
        if signal not in self._events:
            fit, self._events[signal] = self.fit, self.column(signal)
            if fit.kinds[signal].flat and not fit.model.references and fit.snr(signal) > _MEASURED:
                events = [_events_in(e.series[signal + 1]) for e in fit.experiments]
                if all(series is not None for series in events):
                    bins = fit.transformer.bins_of({k: [v] for k, v in enumerate(events)})[0]
                    turn = -2j * np.pi * fit.spectra.frequencies * fit.nonlinear[signal]
                    self._events[signal] = self.weighted(bins * np.exp(turn))
        return self._events[signal]

    def term(self, signal: int) -> Complexes:
        if self.fit.terms[signal].blocks:
            return self.weighted(self.fit.term(signal))
        return self.fit.amplitudes[signal] * self.column(signal)

    @property
    def in_time(self) -> list[Complexes]:
        """The residual along each recording's time axis."""
        if self._in_time is None:
            self._in_time = [axis.along(self.residual) for axis in self.fit.transformer.time_axes]
        return self._in_time

    @cached_property
    def _free(self) -> Complexes:
        fit = self.fit
        slopes = fit.spectra.slopes(fit.amplitudes, fit.nonlinear, fit.parameters.spread)
        return self.weighted(np.vstack([slopes, *map(fit.term, fit.unscaled)]))

    def take(self, *terms: Complexes) -> None:
        """Project out some terms, together with all earlier ones and the fit's own freedom."""
        self._taken += terms
        taken = projected(np.vstack([self._free, *self._taken]), self.residual)
        self.residual = self.residual - taken
        self._explained += float(np.vdot(taken, taken).real)
        self._in_time = None

    def findings(self, tests: Iterable["Test"]) -> list[Finding]:
        """Return what the tests find, the strongest first. Each kind counts once for a signal."""
        found: dict[tuple[Any, ...], Finding] = {}
        blamed = np.full(len(self.fit.names), self._explained)
        speaking = {test: finding for test in tests if (finding := test(self))}
        for _ in range(_LOOKS * len(speaking)):
            best = max(speaking.values(), key=lambda one: one.explained - one.freedom)
            if best.explained > _LEFTOVER * blamed[best.signal]:
                found.setdefault((best.kind, best.signal, best.figures.get("key")), best)
            blamed[best.signal] += best.explained
            self.take(best.term)
            if not (speaking := {test: finding for test in speaking if (finding := test(self))}):
                break
        return list(found.values())


def _events_in(series: Floats) -> Floats | None:
    """Return a series that is zero between its events, or None unless it is nearly all events."""
    seen = glance(series)
    level = series - (middle := np.median(seen))
    level[np.isnan(level)] = 0.0
    least = _ABOVE * np.median(np.abs(seen - middle))
    loud = (level > least) | (level < -least)
    brief = loud.mean() < _BRIEF and level[loud] @ level[loud] > _NEARLY_ALL * (level @ level)
    return level * loud if brief else None


Test = Callable[[Misfit], Finding | None]


def projected(rows: Complexes, series: Complexes) -> Complexes:
    """Return the real mix of some rows that is nearest to a series."""
    rows, series = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY), series.view(float)
    return Factor(rows.view(float) @ rows.view(float).T).solve(rows.view(float) @ series) @ rows
