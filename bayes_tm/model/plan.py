"""A model as it is stated, before any work on the data, and what of it may still be changed."""

from dataclasses import dataclass, replace
from typing import Any

from bayes_tm.arrays import Span
from bayes_tm.errors import InputError
from bayes_tm.model.signals import Signal


@dataclass(frozen=True)
class Plan:
    """The arguments of a `Model`, and the ones that the user ``stated``.

    Each of those is a setting's name, with its signal or None.
    """

    target: str
    signals: tuple[Signal, ...]
    band: Span | None = None
    max_delay: float | None = None
    notches: tuple[Span, ...] = ()
    robust: bool = False
    references: tuple[str, ...] = ()
    loop: str | None = None
    glitches: bool = False
    trend: int = 0
    tones: tuple[float, ...] = ()
    at_rest: bool = False
    stated: frozenset[tuple[str, str | None]] = frozenset()

    def arguments(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "stated"}

    def signal(self, name: str | None) -> Signal:
        return next(signal for signal in self.signals if signal.name == name)

    def free(self, key: str, signal: str | None = None) -> bool:
        return (key, signal) not in self.stated

    def any_delay(self, signal: str | None) -> bool:
        """Say whether the user has set no bounds on a signal's delay."""
        return self.free("max_delay") and self.free("delay", signal)

    def fixes(self, key: str, name: str | None) -> bool:
        """Say whether a signal's ``"amplitude"`` or ``"delay"`` is held at one value."""
        signal = self.signal(name)
        if key == "amplitude":
            return isinstance(signal.amplitude_prior(), float)
        by_default = signal.delay is None and self.max_delay == 0
        return by_default or isinstance(signal.delay_prior(), float)

    def changed(self, signal: str | None = None, **values: Any) -> "Plan | None":
        """Return the plan with other settings, its own or a ``signal``'s.

        None if that would override the user, change nothing, or make no model.
        """
        old = self if signal is None else self.signal(signal)
        values = {key: value for key, value in values.items() if value != getattr(old, key)}
        if not values or not all(self.free(key, signal) for key in values):
            return None
        if signal is None:
            return replace(self, **values)
        try:
            new = replace(self.signal(signal), **values)
        except InputError:
            return None
        return replace(self, signals=tuple(new if s is old else s for s in self.signals))
