"""Peaks that two look-alike signals reach only by moving at once, since each holds the other."""

from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.dsp.correlation import local_maxima
from bayes_tm.engine.search.delay_scan import Scanner
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.significance import CHANCE_GAIN, CLEAR

_MIN_CORRELATION = 0.5
"""Signals that correlate less than this cannot stand in for each other."""

TWIN_CORRELATION = 0.99
"""Signals that correlate more may both look faint, although their sum is strong."""

_MOST_MOVES = 6

_OTHER_PHASE = 0.3
"""Newton steps cover a shift of fewer radians than this."""

_CANCELLED = 0.5
"""Two terms whose sum has under this share of their power act as one other signal."""


class _Pair(NamedTuple):
    """Two free delays, by their ``places`` in a point. This ``shift`` of the first aligns their
    signals, which then correlate by the ``likeness``. As they are, they lie so many radians
    ``apart``, and their terms may ``cancel``."""

    places: list[int]
    shift: float
    likeness: float
    apart: float
    cancel: bool


def exchanges(maximiser: Maximiser, point: Floats) -> list[Floats]:
    """Return the peaks reached when two signals trade places, join, or slide along together.

    How alike two are says little about which are misplaced, so the moves are ranked by the fit
    that each starts from.
    """
    if len(maximiser.parameters.groups) < 2:
        return []
    scanner = maximiser.scanner(point)
    if not (pairs := _look_alikes(maximiser, scanner, point)):
        return []
    moves, faint, errors = [], maximiser.faint_delays(point), maximiser.errors(point)
    for pair in pairs:
        # Peaks of the noise are many, and must neither crowd out the real ones nor be sought anew.
        noise = pair.likeness < TWIN_CORRELATION and faint[pair.places].all()
        for step in _steps(maximiser, scanner, pair, faint, errors):
            start = _moved(maximiser, point, pair, step)
            moves.append((noise, scanner.misfit(start), pair.places, start))
    peaks = []
    for _, _, places, start in sorted(moves, key=lambda move: move[:2])[:_MOST_MOVES]:
        held = faint.copy()
        held[places], start[: maximiser.delays.start] = False, 0.0
        peaks.append(maximiser.holding(point, held).maximise(start))
    return peaks


def _look_alikes(maximiser: Maximiser, scanner: Scanner, point: Floats) -> list[_Pair]:
    groups, offset = maximiser.parameters.groups, maximiser.delays.start
    shared = scanner.gram * np.outer(scanner.amplitudes, scanner.amplitudes)
    gains = np.diag(shared)
    rates, pairs = maximiser.rates(maximiser.power(point)), {}
    for first, members in enumerate(groups):
        if gains[members].max() <= CHANCE_GAIN:
            continue
        grid = maximiser.grid(first)
        with_each = scanner.likeness(first, grid)
        for second, partners in enumerate(groups):
            likeness = with_each[:, partners].max(axis=1)
            if likeness.max() < _MIN_CORRELATION or (second, first) in pairs:
                continue
            shift = local_maxima(grid, likeness)[0][0] - point[offset + first]
            places, both = [offset + first, offset + second], np.r_[members, partners]
            cancel = shared[np.ix_(both, both)].sum() < _CANCELLED * gains[both].sum()
            apart = abs(shift) * rates[members[0]]
            pairs[first, second] = _Pair(places, shift, likeness.max(), apart, cancel)
    return list(pairs.values())


def _steps(
    maximiser: Maximiser, scanner: Scanner, pair: _Pair, faint: Flags, errors: Floats
) -> list[tuple[float, float]]:
    """Return the steps of a pair's two delays that may lead to another peak."""
    shift, apart = pair.shift, pair.apart > _OTHER_PHASE
    # A faint signal holds no place, so that the scan of one delay is enough to join or to leave it.
    if faint[pair.places].any():
        return [(shift, -shift)] if apart else []
    steps = [(shift, -shift)] if apart or abs(shift) > CLEAR * errors[pair.places].max() else []
    steps += [(shift, 0.0), (0.0, -shift)] if apart else []
    return steps + (_slides(maximiser, scanner, pair) if pair.cancel else [])


def _slides(maximiser: Maximiser, scanner: Scanner, pair: _Pair) -> list[tuple[float, float]]:
    """Return the steps to the best other place for both signals: as they are, and once traded."""
    point, first, found = scanner.point, pair.places[0], []
    slides = maximiser.grid(first - maximiser.delays.start) - point[first]
    for shift in (0.0, pair.shift):
        starts = (_moved(maximiser, point, pair, (s + shift, s - shift)) for s in slides)
        peaks = local_maxima(slides, -np.array([*map(scanner.misfit, starts)]))[0]
        found += [(s + shift, s - shift) for s in peaks if abs(s) > slides[1] - slides[0]][:1]
    return found


def _moved(maximiser: Maximiser, point: Floats, pair: _Pair, step: tuple[float, float]) -> Floats:
    moved = point.copy()
    moved[pair.places] += step
    return np.clip(moved, maximiser.low, maximiser.high)
