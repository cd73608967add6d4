"""The free parameters of a model, and their place among all amplitudes and delays."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Indices, Span, altered
from bayes_tm.errors import InputError
from bayes_tm.model.coupling import Coupling, Shape
from bayes_tm.model.priors import Normal, Prior, Uniform
from bayes_tm.model.signals import Signal

_NODE_ACCURACY = 1e-8
"""Of a sum over nodes, relative to the part of a term that moving its shape changes."""

_FLAT = Normal(0.0, np.inf)


class Shapes:
    """Yields each shaped signal's index, its `Shape`, and its logarithms' place in ``nonlinear``.

    They follow the delays of all ``count`` signals.
    """

    def __init__(self, couplings: Sequence[Coupling] = (), count: int = 0) -> None:
        self._shapes = [(k, one) for k, one in enumerate(couplings) if isinstance(one, Shape)]
        self.count, self.size = count, sum(len(shape.keys) for _, shape in self._shapes)

    def __iter__(self) -> Iterator[tuple[int, Shape, slice]]:
        first = self.count
        for signal, shape in self._shapes:
            yield signal, shape, slice(first, first := first + len(shape.keys))

    def __bool__(self) -> bool:
        return bool(self._shapes)

    def changes(
        self, nonlinear: Floats, centre: Floats, frequencies: Floats
    ) -> Iterator[tuple[int, Complexes]]:
        """Yield each shaped signal with the factor from the centre to ``nonlinear``."""
        for signal, shape, own in self:
            now, then = (shape.shape(logs[..., own], frequencies) for logs in (nonlinear, centre))
            yield signal, now / then

    def slopes(self, nonlinear: Floats, frequencies: Floats) -> Iterator[tuple[int, Complexes]]:
        """Yield, for each logarithm in turn, its signal and the slope of ``log H``."""
        for signal, shape, own in self:
            yield from ((signal, row) for row in shape.slopes(nonlinear[own], frequencies))

    def reach(self, centre: Floats) -> Floats:
        """Return how far each entry of ``nonlinear`` may move without a new centre."""
        reach = np.full(len(centre), np.inf)
        for _, shape, own in self:
            reach[own] = shape.reach(centre[own])
        return reach

    def terms(self, nonlinear: Floats, low: Floats, high: Floats) -> Floats:
        """Return the Chebyshev terms that the shapes need in each band, for rows of ``nonlinear``.

        The series converges as the size of the ellipse through the nearest singularity.
        """
        places = [shape.singularities(nonlinear[:, own]) for _, shape, own in self]
        nearest = np.hstack([np.zeros((len(nonlinear), 1)), *places])[:, :, None]
        scaled = (2 * nearest - low - high) / np.maximum(high - low, 1e-9 * high)
        sizes = np.abs(scaled + np.sqrt(scaled - 1 + 0j) * np.sqrt(scaled + 1 + 0j)).min(axis=1)
        return -np.log(_NODE_ACCURACY) / np.log(np.maximum(sizes, 1 + 1e-12))

    def around(self, centre: Floats) -> Floats:
        """Return rows of ``nonlinear`` that span the `reach` of a centre, corners included."""
        steps = np.linspace(-1, 1, 5)
        pairs = np.array(np.meshgrid(steps, [-1.0, 1.0])).reshape(2, -1).T
        reach = np.where(np.arange(len(centre)) < self.count, 0.0, self.reach(centre))
        # Neighbouring logarithms, such as a frequency and its Q, take each pair of steps.
        rows = [np.tile(order, len(centre))[: len(centre)] for p in pairs for order in (p, p[::-1])]
        return centre + reach * np.array(rows)


class Parameters:
    """Maps a vector of free parameters to every signal's values.

    The vector holds amplitudes, then delays, then the logarithms of shapes' parameters.
    ``owners[k]`` is the signal that parameter ``k`` is named after. ``groups[d]`` lists the
    signals that share free delay ``d``. ``spread`` is the 0/1 matrix that copies the vector
    into all the values, and ``fixed`` holds those that are not free.

    Whatever is passed around as ``nonlinear`` has every signal's delay, and after them the
    logarithms that ``shapes`` describes: all that the residual does not depend on linearly.
    """

    def __init__(
        self, signals: Sequence[Signal], max_delay: float, band: Span | None = None
    ) -> None:
        """With no ``band``, which sets their default priors, the shapes are left out."""
        count = len(signals)
        self.signals = [signal.name for signal in signals]
        self.leaders = [_leader(signals, index) for index in range(count)]
        self.shapes = Shapes([signal.kind for signal in signals] if band else [], count)
        self.fixed = np.zeros(2 * count + self.shapes.size)
        self.spread = np.zeros((0, len(self.fixed)))
        self.priors: list[Prior] = []
        self.names: list[str] = []
        self.owners = np.empty(0, int)
        self.defaulted: list[int] = []
        """The amplitudes whose prior follows the data's scale; see `with_widths`."""
        for index, signal in enumerate(signals):
            prior = signal.amplitude_prior() if signal.kind.scaled else 0.0
            if prior is None:
                self.defaulted.append(len(self))
            self._add("amplitude", index, index, _FLAT if prior is None else prior)
        self.amplitude_count = len(self)
        self.hidden = np.empty(0, int)
        """The amplitudes that stand in for blocks; see `with_columns`."""
        self.groups: list[Indices] = []
        default = Uniform(-max_delay, max_delay) if max_delay else 0.0
        for leader in sorted(set(self.leaders)):
            members = np.flatnonzero(np.equal(self.leaders, leader))
            given = signals[leader].delay_prior() if signals[leader].kind.scaled else 0.0
            if self._add("delay", leader, count + members, default if given is None else given):
                self.groups.append(members)
        self.delays = slice(self.amplitude_count, len(self))
        for index, shape, own in self.shapes:
            priors = zip(shape.keys, shape.priors(band), strict=True)  # type: ignore[arg-type]
            for column, (key, prior) in enumerate(priors, start=count + own.start):
                self._add(f"log_{key}", index, column, prior)

    def _add(self, kind: str, owner: int, columns: int | Indices, prior: Prior | float) -> bool:
        """Fix some of the values, or give them a new parameter. Say whether they are free."""
        if isinstance(prior, float):
            self.fixed[columns] = prior
            return False
        self.spread = np.vstack([self.spread, np.zeros(len(self.fixed))])
        self.spread[-1, columns] = 1.0
        self.priors.append(prior)
        self.names.append(f"{kind}[{self.signals[owner]}]")
        self.owners = np.append(self.owners, owner)
        return True

    def __len__(self) -> int:
        return len(self.priors)

    def describe(self, attribute: str) -> Floats:
        """Return one attribute of every prior, such as ``"low"`` or ``"precision"``."""
        return np.array([getattr(prior, attribute) for prior in self.priors], dtype=float)

    def expand(self, vector: Floats, given: Indices | slice = slice(None)) -> tuple[Floats, Floats]:
        """Return every signal's amplitude, and the ``nonlinear`` values, along the last axis.

        ``given`` says which parameters the vector holds; the rest are taken as zero.
        """
        values = vector @ self.spread[given] + self.fixed
        return values[..., : len(self.signals)], values[..., len(self.signals) :]

    def sources(self) -> list[Any]:
        """Return, for each of the values, the name of its free parameter or the fixed number."""
        pairs = zip(self.spread.T, self.fixed.tolist(), strict=True)
        return [self.names[column.argmax()] if column.any() else fixed for column, fixed in pairs]

    def delay_prior(self, signal: int) -> Prior | None:
        """Return the prior of a signal's delay, unless that is fixed."""
        (free,) = np.nonzero(self.spread[:, len(self.signals) + signal])
        return self.priors[free[0]] if len(free) else None

    def delay_range(self) -> tuple[Floats, Floats]:
        """Return each signal's least and greatest allowed delay."""
        is_delay = np.arange(len(self)) >= self.amplitude_count
        low, high = (np.where(is_delay, self.describe(edge), 0.0) for edge in ("low", "high"))
        return self.expand(low)[1][: len(self.signals)], self.expand(high)[1][: len(self.signals)]

    def per_signal(self, errors: Floats) -> tuple[Floats, Floats]:
        """Deal a figure for each parameter out to the amplitudes and the delays."""
        count, values = len(self.signals), errors @ self.spread
        return values[:count], values[count : 2 * count]

    def with_lags(self, signals: Sequence[int], lags: Sequence[float]) -> "Parameters":
        """Return a copy in which these signals' fixed delays have new values."""
        fixed = self.fixed.copy()
        fixed[len(self.signals) + np.array(signals, int)] = lags
        return altered(self, fixed=fixed)

    def with_columns(self, priors: Sequence[Normal]) -> "Parameters":
        """Return a copy with further signals of no delay, whose amplitudes follow the others."""
        other, count, extra = altered(self), len(self.signals), len(priors)
        first, places = self.amplitude_count, [count] * extra + [2 * count] * extra
        new = list(range(count, count + extra))
        other.signals = [*self.signals, *(f"hidden {number}" for number in range(extra))]
        other.leaders, other.shapes = (
            [*self.leaders, *new],
            altered(self.shapes, count=count + extra),
        )
        other.fixed = np.insert(self.fixed, places, 0.0)
        rows = np.eye(len(other.fixed))[new]
        other.spread = np.insert(np.insert(self.spread, places, 0.0, 1), [first] * extra, rows, 0)
        other.priors = [*self.priors[:first], *priors, *self.priors[first:]]
        names = [f"amplitude[{name}]" for name in other.signals[count:]]
        other.names = [*self.names[:first], *names, *self.names[first:]]
        other.owners = np.insert(self.owners, [first] * extra, new)
        other.amplitude_count, other.hidden = first + extra, first + np.arange(extra)
        other.delays = slice(first + extra, self.delays.stop + extra)
        return other

    def without(self, signal: int) -> "Parameters":
        """Return a copy in which one signal's amplitude is zero, whatever the vector says."""
        kept = np.arange(len(self.fixed)) != signal
        return altered(self, spread=self.spread * kept, fixed=self.fixed * kept)

    def unbounded(self, amplitudes: Container[int]) -> "Parameters":
        """Return a copy in which these free amplitudes have a flat prior with no end."""
        priors = [_FLAT if k in amplitudes else prior for k, prior in enumerate(self.priors)]
        return altered(self, priors=priors)

    def with_widths(self, widths: Floats) -> "Parameters":
        """Return a copy whose default amplitude priors are normal, of one width per signal."""
        new = {k: Normal(0.0, float(widths[self.owners[k]])) for k in self.defaulted}
        return altered(self, priors=[new.get(k, prior) for k, prior in enumerate(self.priors)])


def _leader(signals: Sequence[Signal], index: int) -> int:
    """Follow shared delays to the signal that owns the delay."""
    names = [signal.name for signal in signals]
    path = [index]
    while isinstance(other := signals[path[-1]].delay, str):
        if other not in names:
            raise InputError(
                f"{names[path[-1]]!r} is to share the delay of {other!r}, which is not one of "
                f"the signals ({', '.join(map(repr, names))})."
            )
        if not signals[names.index(other)].kind.scaled:
            raise InputError(
                f"{names[path[-1]]!r} is to share the delay of {other!r}, whose coupling has no "
                "one delay. Leave that out, or give it a gain or a shape such as 'lowpass'."
            )
        if names.index(other) in path:
            circle = " -> ".join(repr(names[step]) for step in [*path, names.index(other)])
            raise InputError(f"shared delays go in a circle ({circle}): leave one of them free.")
        path.append(names.index(other))
    return path[-1]
