"""The free parameters of a model, and their place among all amplitudes and delays."""

import copy
from collections.abc import Container, Sequence

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.errors import InputError
from bayes_tm.model.priors import Normal, Prior, Uniform
from bayes_tm.model.signals import Signal

_FLAT = Normal(0.0, np.inf)


class Parameters:
    """Maps a vector of free parameters, amplitudes then delays, to every signal's two values.

    ``owners[k]`` is the signal that parameter ``k`` is named after. ``groups[d]`` lists the
    signals that share free delay ``d``. ``spread`` is the 0/1 matrix that copies the vector
    into ``[amplitudes, delays]``, and ``fixed`` holds the values that are not free.
    """

    def __init__(self, signals: Sequence[Signal], max_delay: float) -> None:
        count = len(signals)
        self.signals = [signal.name for signal in signals]
        self.leaders = [_leader(signals, index) for index in range(count)]
        default_delay = Uniform(-max_delay, max_delay) if max_delay else 0.0
        self.fixed = np.zeros(2 * count)
        self.priors: list[Prior] = []
        self.defaulted: list[int] = []
        """The amplitudes whose prior follows the data's scale; see `with_widths`."""
        rows: list[Indices] = []
        for index, signal in enumerate(signals):
            prior = signal.amplitude_prior()
            if isinstance(prior, float):
                self.fixed[index] = prior
                continue
            if prior is None:
                self.defaulted.append(len(rows))
            self.priors.append(prior or _FLAT)
            rows.append(np.array([index]))
        self.amplitude_count = len(rows)
        self.owners = np.array([row[0] for row in rows], dtype=int)
        self.groups: list[Indices] = []
        for leader in sorted(set(self.leaders)):
            members = np.flatnonzero(np.equal(self.leaders, leader))
            given = signals[leader].delay_prior()
            prior = default_delay if given is None else given
            if isinstance(prior, float):
                self.fixed[count + members] = prior
                continue
            self.priors.append(prior)
            self.groups.append(members)
            self.owners = np.append(self.owners, leader)
            rows.append(count + members)
        self.spread = np.zeros((len(rows), 2 * count))
        for row, columns in zip(self.spread, rows, strict=True):
            row[columns] = 1.0
        self.names = [
            f"{'amplitude' if k < self.amplitude_count else 'delay'}[{self.signals[owner]}]"
            for k, owner in enumerate(self.owners)
        ]

    def __len__(self) -> int:
        return len(self.priors)

    def describe(self, attribute: str) -> Floats:
        """Return one attribute of every prior, such as ``"low"`` or ``"precision"``."""
        return np.array([getattr(prior, attribute) for prior in self.priors], dtype=float)

    def expand(self, vector: Floats, given: Indices | slice = slice(None)) -> tuple[Floats, Floats]:
        """Return the amplitude and the delay of every signal, each of shape ``(..., signals)``.

        ``given`` says which parameters the vector holds; the rest are taken as zero.
        """
        values = vector @ self.spread[given] + self.fixed
        return values[..., : len(self.signals)], values[..., len(self.signals) :]

    def delay_prior(self, signal: int) -> Prior | None:
        """Return the prior of a signal's delay, unless that is fixed."""
        (free,) = np.nonzero(self.spread[:, len(self.signals) + signal])
        return self.priors[free[0]] if len(free) else None

    def delay_range(self) -> tuple[Floats, Floats]:
        """Return each signal's least and greatest allowed delay."""
        is_delay = np.arange(len(self)) >= self.amplitude_count
        low, high = (np.where(is_delay, self.describe(edge), 0.0) for edge in ("low", "high"))
        return self.expand(low)[1], self.expand(high)[1]

    def without(self, signal: int) -> "Parameters":
        """Return a copy in which one signal's amplitude is zero, whatever the vector says."""
        other = copy.copy(self)
        other.spread, other.fixed = self.spread.copy(), self.fixed.copy()
        other.spread[:, signal] = other.fixed[signal] = 0.0
        return other

    def unbounded(self, amplitudes: Container[int]) -> "Parameters":
        """Return a copy in which these free amplitudes have a flat prior with no end."""
        other = copy.copy(self)
        other.priors = [_FLAT if k in amplitudes else prior for k, prior in enumerate(self.priors)]
        return other

    def with_widths(self, widths: Floats) -> "Parameters":
        """Return a copy whose default amplitude priors are normal, of one width per signal."""
        other = copy.copy(self)
        other.priors = list(self.priors)
        for index in self.defaulted:
            other.priors[index] = Normal(0.0, float(widths[self.owners[index]]))
        return other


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
        if names.index(other) in path:
            circle = " -> ".join(repr(names[step]) for step in [*path, names.index(other)])
            raise InputError(f"shared delays go in a circle ({circle}): leave one of them free.")
        path.append(names.index(other))
    return path[-1]
