"""One round's new fills, and how much of a fit's information they only seem to give.

Every coupling can be scaled and delayed, so those two changes of each term stand for its
parameters. With ``S`` their score, ``c = dS/du`` its slope in the unknown samples and ``C`` those
samples' covariance, ``c^T C c`` is the scatter of ``S`` between fills: the missing information
(Louis's formula).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from bayes_tm.arrays import TINY, Floats, runs
from bayes_tm.data import Recording
from bayes_tm.data.faults.fault import widened
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.autoregression import whitened
from bayes_tm.dsp.unknowns import Kernel, Path, Unknowns
from bayes_tm.engine.mending.filling import Filler, relation, whitened_fully
from bayes_tm.engine.mending.mender import Mender
from bayes_tm.engine.search.settle import Peak
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.progress import check_time

Freedom = tuple[Sequence[int], bool]
"""The rows of an `Equation` that one parameter moves, and whether it delays them or scales them."""

Metric = tuple[Floats, Floats]

MOST_MISSING = 0.75
"""Where more of the information is missing, the fills are too unsure of themselves to go by."""

_SLOPE = np.array([1, -8, 0, 8, -1]) / -12

_MOST_PASSES = 8
_STEADY = 0.01
"""The fills and their autoregressions are fitted in turn until no level moves by more."""

_NEGLIGIBLE, _REACH = 1e-3, 32
"""Holes that take this share of the information, with so many samples around each, widen no error
by as much as 0.1 %."""

_FAR = 0.5
"""While a level still falls this much, in its logarithm, a draw's scatter would only slow it."""


def freedoms_of(peak: Peak) -> list[Freedom]:
    parameters = peak.parameters
    free = [k for k, t in enumerate(peak.terms) if not t.coupling.scaled]
    scaled = [*parameters.owners[: parameters.amplitude_count].tolist(), *free]
    delayed = [*(members.tolist() for members in parameters.groups), *([k] for k in free)]
    return [*(([k + 1], False) for k in scaled), *(([k + 1 for k in own], True) for own in delayed)]


class Scores:
    """The ``score`` and the ``information`` of each freedom, in one recording as it is filled.

    The ``metric`` is the whitening filter, and the weights in time that then leave unit noise.
    """

    def __init__(
        self, equation: Equation, recording: Recording, metric: Metric, freedoms: Sequence[Freedom]
    ) -> None:
        self._equation, self._metric, self._freedoms = equation, metric, freedoms
        self._recording, (taps, weights) = recording, metric
        residual, length = equation.residual(recording), len(recording)
        size = scipy.fft.next_fast_len(length, True)
        used = equation.used(np.fft.rfftfreq(size))

        def white(series: Floats) -> Floats:
            series = np.where(np.isnan(residual), np.nan, series)
            return whitened(series, taps, weights).output

        def seen(series: Floats) -> Floats:
            spectrum = long_fft.rfft(series * weights, size) * used
            return long_fft.irfft(spectrum, size)[:length]

        wanted = {row for rows, _ in freedoms for row in rows}
        terms = {row: -white(equation.row(row, recording)) for row in wanted}
        summed = [(np.sum([terms[k] for k in rows], axis=0), delays) for rows, delays in freedoms]
        columns = [seen(Kernel(_SLOPE, -2).spread(t) if delays else t) for t, delays in summed]
        self._columns, self._residual = np.reshape(columns, (-1, length)), seen(white(residual))
        self.score = self._columns @ self._residual
        self.information = self._columns @ self._columns.T
        self.power = float(self._residual @ self._residual)

    def slopes(self, unknowns: Unknowns) -> Floats:
        """Return ``c``, with a column for each freedom."""
        equation, (taps, weights) = self._equation, self._metric

        def paths(rows: Sequence[int] | None = None) -> list[Path]:
            found = (equation.paths(name, self._recording, rows) for name in unknowns.places)
            return [path.then(taps) for own in found for path in own]

        whole, slopes = paths(), np.zeros((len(unknowns), len(self._freedoms)))
        for index, (rows, delays) in enumerate(self._freedoms):
            own = [path.then(_SLOPE, -2) if delays else path for path in paths(rows)]
            slopes[:, index] = unknowns.gathered(whole, self._columns[index] * weights)
            slopes[:, index] -= unknowns.gathered(own, self._residual * weights)
        return slopes


def missing_shares(information: Floats, missing: Floats) -> tuple[Floats, Floats]:
    """Return the missing share along each of some axes, and the axes: ``V^T I V = 1``."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), TINY))
    sizes, axes = np.linalg.eigh(information * np.outer(scale, scale))
    root = scale[:, None] * axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])
    shares, turn = np.linalg.eigh(root.T @ missing @ root)
    return np.clip(shares, 0.0, None), root @ turn


@dataclass(frozen=True)
class Redrawn:
    """``step`` is how far the new fills should move the fit, in errors, and ``shift`` the share by
    which they change the noise power. A bin now has this ``information_fraction``."""

    step: float = 0.0
    shift: float = 0.0
    information_fraction: float = 1.0


def redraw(
    menders: list[Mender], equations: list[Equation], freedoms: list[Freedom], fresh: bool
) -> Redrawn:
    """Draw the holes given the fit, and then move them to where the next fit will be.

    Fills agree with the fit that they were drawn under, so alternating the two would creep. The
    missing information says by how much, and one Newton step goes the whole way. Unless the
    recordings are ``fresh``, the fit is the best one for them as they stand.
    """
    fillers = [m.filler(equation) for m, equation in zip(menders, equations, strict=True)]
    if not any(fillers):
        return Redrawn()
    pairs = list(zip(menders, equations, strict=True))
    if all(_hardly_matters(mender, equation) for mender, equation in pairs):
        return _simply_drawn(pairs, fillers)
    count, drawn, powers = len(freedoms), [], np.zeros(2)
    score, (information, missing) = np.zeros(count), np.zeros((2, count, count))
    for mender, equation, filler in zip(menders, equations, fillers, strict=True):
        old = new = mender.recording
        if filler is None:
            white = whitened_fully(equation.residual(old), mender.weights)
            metric = white.taps, relation(white, [], mender.weights).weights
            now = Scores(equation, old, metric, freedoms)
            score, information = score + fresh * now.score, information + now.information
            continue
        mean = _conditioned(filler, old, equation, mender)
        metric = filler.white.taps, filler.noise.weights
        slopes = Scores(equation, mean, metric, freedoms).slopes(filler.unknowns)
        following = filler.precision.solve(slopes) if count else slopes
        # The part of a draw that would move the fit is chance, and is left out.
        axes = missing_shares(slopes.T @ following, np.zeros((count, count)))[1]
        chance = following @ (axes @ (axes.T @ (slopes.T @ filler.scatter)))
        new = filler.moved(mean, filler.scatter - chance)
        now = Scores(equation, new, metric, freedoms)
        if count and any(any(equation.rows_of(name)) for name in filler.holes):
            # A signal's fill is in the term too, so the score is not linear in it.
            slopes = now.slopes(filler.unknowns)
        missing += slopes.T @ filler.precision.solve(slopes) if count else 0.0
        before = now if fresh else Scores(equation, old, metric, freedoms)
        score += now.score - (not fresh) * before.score
        information += now.information
        powers += before.power, now.power
        drawn.append((mender, filler, new, following))
    shares, axes = missing_shares(information, missing)
    gains = 1 / (1 - np.minimum(shares, MOST_MISSING))
    step = gains * (axes.T @ score)
    for mender, filler, new, following in drawn:
        mender.recording = filler.moved(new, following @ (axes @ step))
    widening = axes**2 @ gains / np.maximum((axes**2).sum(axis=1), TINY)
    shift = abs(powers[0] - powers[1]) / max(powers[1], TINY)
    # With nothing to fit, it is the noise level whose information is missing.
    filled = sum(len(f.unknowns) for f in fillers if f) / sum(len(m.recording) for m in menders)
    information_fraction = 1 / widening.max() if widening.any() else 1 - min(filled, MOST_MISSING)
    return Redrawn(float(np.abs(step).max(initial=0)), float(shift), float(information_fraction))


def _hardly_matters(mender: Mender, equation: Equation) -> bool:
    """Say whether the holes hold so little of every term that no Newton step is needed."""
    holes = [marks for name, marks in mender.invented.items() if name in equation.channels]
    if sum(map(np.count_nonzero, holes)) * _REACH > _NEGLIGIBLE * len(mender.recording):
        return False
    there = widened(runs(equation.made_of(mender.invented)), _REACH // 2, len(mender.recording))
    for row in range(1, len(equation.names)):
        changes = np.diff(equation.row(row, mender.recording))
        changes[np.isnan(changes)] = 0.0
        if (own := changes[there[1:]]) @ own > 2 * _NEGLIGIBLE * (changes @ changes):
            return False
    return True


def _simply_drawn(pairs: list[tuple[Mender, Equation]], fillers: list[Filler | None]) -> Redrawn:
    """Draw such holes. To move them by a power ``P`` moves the fit by under ``sqrt(share P)``."""
    power, length = 0.0, sum(len(mender.recording) for mender, _ in pairs)
    for (mender, equation), filler in zip(pairs, fillers, strict=True):
        if filler:
            old = mender.recording
            mender.recording = filler.moved(
                _conditioned(filler, old, equation, mender), filler.scatter
            )
            places = filler.unknowns.places.items()
            power += filler.power({n: mender.recording[n][k] - old[n][k] for n, k in places})
    return Redrawn(float(np.sqrt(_NEGLIGIBLE * power)), power / length)


def _conditioned(
    filler: Filler, recording: Recording, equation: Equation, mender: Mender
) -> Recording:
    """Return the recording with its holes at their mean, once the autoregressions agree with it."""
    # The more is filled, the more slowly the levels approach their limit.
    filled = sum(len(hole.places) for hole in filler.holes.values()) / len(recording)
    steady = _STEADY * max(1 - 2 * filled, 0.1)
    for number in range(1, _MOST_PASSES + 1):
        check_time()
        before = filler.scales
        filler.condition(recording, equation, mender.weights)
        same = len(before) == len(filler.scales)
        changes = np.abs(np.log(filler.scales / before)) if same else np.zeros(1)
        # A signal that has no noise grows more predictable for ever, but that moves no fill.
        change = changes[0] if filler.at_rest else changes.max()
        if (same and change < steady) or number == _MOST_PASSES:
            break
        recording = filler.moved(recording, filler.to_mean + (change < _FAR) * filler.scatter)
    return filler.moved(recording, filler.to_mean)
