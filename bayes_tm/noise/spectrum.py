"""The smooth posterior of the residual's PSD, with its lines, and all that is linear in it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats, Span
from bayes_tm.dsp.fourier import FIRST_BIN
from bayes_tm.errors import InputError
from bayes_tm.noise import allan
from bayes_tm.noise.curve import Curve
from bayes_tm.noise.lines import NoiseLine
from bayes_tm.noise.periodogram import Periodogram
from bayes_tm.phrases import rounded_up

DRAWS = 1000
"""So many place the ends of a 90 % band to 0.07 of an error."""

BELOW = 2
"""The curve is given down to this factor under its lowest bin, as a power law."""

_LISTED, _SUMMED = 2, 8
"""Points to a span of the curve: in a table, and in an integral."""

_TAIL = np.geomspace(1e-3, 1, 100)
"""The Allan variance's integral goes on under the lowest bin, in these steps."""

_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The posterior of the residual's one-sided PSD: a smooth curve, with lines on top of it.

    Within the band, every interval includes the uncertainty of the couplings. Outside it nothing
    says that they hold, and this is the spectrum of the cleaned series, fitted on first use.

    Called with frequencies, it gives the median PSD with the lines, so it can be the ``psd`` of a
    later fit.

    Attributes
    ----------
    lines : list of NoiseLine
        Each has its ``frequency`` in Hz, and draws of its ``rms``.
    band : (float, float)
        The band of the fit, in Hz.
    fs, duration : float
        The sampling rate in Hz, and the longest unbroken stretch of data in seconds.
    unit : str
        The target's unit.
    """

    curve: Curve
    lines: list[NoiseLine]
    cells: Periodogram
    band: Span
    fs: float
    duration: float
    unit: str = ""
    beyond: Callable[[Span], "Spectrum | None"] | None = None

    @property
    def frequency(self) -> Floats:
        """Frequencies across the band, in Hz, close enough to follow the curve."""
        return np.exp(_divided(self.curve.edges, _LISTED))

    def draws(self, frequencies: ArrayLike) -> Floats:
        """Return draws of the PSD without its lines.

        Parameters
        ----------
        frequencies : array_like, shape (n,)
            In Hz.

        Returns
        -------
        ndarray, shape (draws, n)
            In ``unit``²/Hz. They are NaN above half the rate, and under half the frequency of the
            lowest bin.
        """
        wanted = _numbers(frequencies, "frequencies")
        flat, found = wanted.ravel(), np.full((len(self.curve.coefficients), wanted.size), np.nan)
        known = flat[(flat > 0) & (flat <= self.fs / 2 * (1 + 1e-9))]
        for (low, high), part in self._parts(known.min(initial=np.inf), known.max(initial=0)):
            low = low or (part or self).curve.reach[0] / BELOW
            own = (flat >= low) & (flat <= high * (1 + 1e-9)) & np.isnan(found[0])
            found[:, own] = np.exp(part.curve(flat[own])) if part else 0.0
        return found.reshape(len(found), *wanted.shape)

    def asd(self, frequencies: ArrayLike, levels: ArrayLike = 0.5) -> Floats:
        """Return quantiles of the ASD without its lines; by default, its median.

        Parameters
        ----------
        frequencies : array_like, shape (n,)
            In Hz.
        levels : float or array_like, default 0.5
            The levels of the quantiles, from 0 to 1.

        Returns
        -------
        ndarray, shape (n,) or (levels, n)
            In ``unit``/√Hz.
        """
        return asd_quantiles(self.draws, frequencies, levels)

    def __call__(self, frequencies: ArrayLike) -> Floats:
        """Return the median PSD with its lines, in ``unit``²/Hz, at ``frequencies`` in Hz."""
        wanted = _numbers(frequencies, "frequencies")
        psd = replace(self, curve=self.curve.middle(), beyond=None).draws(wanted)[0]
        if (outside := np.isnan(psd)).any():
            psd = np.where(outside, self.asd(np.where(outside, wanted, self.band[1])) ** 2, psd)
        return sum((line.psd(wanted) for line in self.lines), psd)

    def rms(self, low: float, high: float) -> Floats:
        """Return draws of the rms in a band, lines included.

        Parameters
        ----------
        low, high : float
            The ends of the band, in Hz.

        Returns
        -------
        ndarray, shape (draws,)
            In the target's unit.
        """
        ends = _numbers([low, high], "ends of the band")
        if not ends[0] < ends[1]:
            raise InputError(f"the band of an rms is {low!r} to {high!r}: give low < high, in Hz.")
        self.check(ends, "the band of an rms")
        return np.sqrt(self.integral(ends[0], ends[1], lambda a, _: np.ones((len(a), 1))))[:, 0]

    def allan(self, taus: ArrayLike, kind: str) -> Floats:
        """Return draws of the Allan deviation.

        It takes the spectrum up to half the rate, with its lines. A drift is no part of that.

        Parameters
        ----------
        taus : array_like, shape (n,)
            The averaging times in seconds, from one sample to half of ``duration``.
        kind : {"phase", "frequency"}
            What the target is. A phase is taken as a time error.

        Returns
        -------
        ndarray, shape (draws, n)
            In the target's unit for a frequency, and in that unit per second for a phase.
        """
        wanted, kind = _numbers(taus, "averaging times"), allan.checked_kind(kind)
        if not np.all((wanted * self.fs > 1 - 1e-9) & (wanted <= self.duration / 2)):
            raise InputError(
                f"the averaging times must lie from one sample, {1 / self.fs:.6g} s, to half the "
                f"record, {self.duration / 2:.6g} s."
            )

        def weights(low: Floats, high: Floats) -> Floats:
            return allan.kernel(low, high, wanted.ravel(), kind, self.fs)

        variances = self.integral(0.0, self.fs / 2, weights, allan.STEEPEST[kind])
        return np.sqrt(variances).reshape(len(variances), *wanted.shape)

    def within(self, *frequencies: float) -> bool:
        """Say whether the spectrum fitted in the band serves these ``frequencies`` (Hz)."""
        return len(list(self._parts(min(frequencies), max(frequencies)))) == 1

    def check(self, frequencies: ArrayLike, what: str) -> None:
        """Raise `InputError` about ``what`` if any ``frequencies`` (Hz) have no spectrum."""
        wanted = np.asarray(frequencies, dtype=float)
        if (unknown := np.isnan(self.draws(wanted)[0])).any():
            lowest = min(part.curve.reach[0] for _, part in self._parts(0, self.band[1]) if part)
            raise out_of_reach(what, wanted[unknown][0], lowest / BELOW, self.fs)

    @cached_property
    def _outer(self) -> dict[Span, "Spectrum | None"]:
        return {}

    def _parts(self, low: float, high: float) -> Iterator[tuple[Span, "Spectrum | None"]]:
        """Yield the spectra that cover a range, each with the span that it serves. None is empty.

        Where the cleaned series has too few bins for one of its own, this one goes on.
        """
        own, others = [0.0, self.fs / 2], []
        for side, span in enumerate([(0.0, self.band[0]), (self.band[1], self.fs / 2)]):
            if not side and self.band[0] < (FIRST_BIN + 1) / self.duration:
                continue
            if self.beyond is None:
                own[side] = self.band[side]
            elif high > span[0] * (1 + 1e-9) if side else low < span[1] * (1 - 1e-9):
                try:
                    if span not in self._outer:
                        self._outer[span] = self.beyond(span)
                except InputError:
                    continue
                own[side] = self.band[side]
                others.append((span, self._outer[span]))
        yield from [((own[0], own[1]), self), *others]

    def integral(
        self,
        low: float,
        high: float,
        weights: Callable[[Floats, Floats], Floats],
        steepest: float = -np.inf,
    ) -> Floats:
        """Return draws of weighted integrals of the PSD, lines included.

        Parameters
        ----------
        low, high : float
            The limits, in Hz.
        weights : callable
            Given the lower and the upper ends of n spans in Hz, it returns the mean of each of k
            weights over each span, of shape (n, k).
        steepest : float, default -inf
            The steepest power law by which the curve may go on under its lowest bin.

        Returns
        -------
        ndarray, shape (draws, k)
        """
        total = 0 * weights(np.ones(1), np.ones(1))
        for (first, last), part in self._parts(low, high):
            first, last = max(first, low), min(last, high)
            if part is None or first >= last:
                continue
            lowest, highest = part.curve.reach
            inner = np.exp(_divided(part.curve.edges, _SUMMED))
            edges = np.r_[lowest * _TAIL, inner, np.geomspace(highest, self.fs / 2, 4 * _SUMMED)]
            edges = np.unique(np.r_[edges, first or edges[0], last].clip(first, last))
            psd = np.exp(part.curve((edges[1:] + edges[:-1]) / 2, steepest))
            total = total + psd @ (np.diff(edges)[:, None] * weights(edges[:-1], edges[1:]))
            for line in (line for line in part.lines if first <= line.frequency < last):
                total += line.rms[:, None] ** 2 * weights(*np.full((2, 1), line.frequency))
        return total

    def allan_columns(self, kind: str) -> dict[str, Floats]:
        """Return the Allan deviation as a table, at 1, 2 and 4 times each power of ten samples.

        Parameters
        ----------
        kind : {"phase", "frequency"}
            As for `allan`.

        Returns
        -------
        dict of str to ndarray
            ``tau`` in seconds, the median ``adev``, and its interval ``adev_q05`` to ``adev_q95``.
        """
        taus = allan.usual_taus(self.fs, self.duration)
        rows = np.quantile(self.allan(taus, kind), [0.5, 0.05, 0.95], axis=0)
        return {"tau": taus} | dict(zip(("adev", "adev_q05", "adev_q95"), rows, strict=True))

    def columns(self) -> dict[str, Floats]:
        """Return the curve as a table: ``frequency``, ``asd``, ``asd_q05`` and ``asd_q95``."""
        names, frequency = ("asd", "asd_q05", "asd_q95"), self.frequency
        rows = self.asd(frequency, [0.5, 0.05, 0.95])
        return {"frequency": frequency} | dict(zip(names, rows, strict=True))


def out_of_reach(what: str, frequency: float, lowest: float, fs: float) -> InputError:
    return InputError(
        f"{what} has {frequency:g} Hz, but this record gives a spectrum from "
        f"{rounded_up(lowest, 2):g} to {fs / 2:g} Hz. Ask within that."
    )


def asd_quantiles(
    draws: Callable[[Floats], Floats], frequencies: ArrayLike, levels: ArrayLike
) -> Floats:
    """Return quantiles of the root of some ``draws`` of a PSD, a few frequencies at a time."""
    wanted, levels = _numbers(frequencies, "frequencies"), _numbers(levels, "levels")
    if not np.all((levels >= 0) & (levels <= 1)):
        raise InputError("the levels of the quantiles must lie from 0 to 1, as in [0.05, 0.95].")
    pieces = np.array_split(wanted.ravel(), wanted.size // _AT_ONCE + 1)
    # Sorting first is several times as fast as NumPy's own selection.
    parts = [np.quantile(np.sort(draws(piece).T), levels, axis=1) for piece in pieces]
    return np.sqrt(np.concatenate(parts, axis=-1)).reshape(levels.shape + wanted.shape)


def _numbers(given: Any, what: str) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the {what} are {given!r}: give numbers.") from None


def _divided(edges: Floats, parts: int) -> Floats:
    places = np.arange((len(edges) - 1) * parts + 1) / parts
    return np.interp(places, np.arange(len(edges)), edges)
