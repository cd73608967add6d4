"""What a user says about one signal."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayes_tm.errors import InputError
from bayes_tm.model.coupling import DRIFTS, Coupling, as_coupling
from bayes_tm.model.couplings.drifting import Drifting
from bayes_tm.model.priors import TAIL, Prior, interpret, plain

SETTINGS = ("amplitude", "delay", "coupling", "drift")
"""What a user may say of a signal."""


class Unstated(str):
    """A default that `auto` may change, unlike the same word from a user."""


_GAIN = Unstated("gain")


@dataclass(frozen=True)
class Signal:
    """A channel that enters the target as ``amplitude * signal(t - delay)``.

    Parameters
    ----------
    name : str
        The channel. ``"x:d1"`` and ``"x:d2"`` are time derivatives, and ``"a*b"`` is a product.
    amplitude : float, (float, float) or distribution, optional
        In target units per signal unit. A number fixes it, bounds give a uniform prior, and a
        frozen `scipy.stats` distribution is the prior. By default the prior is wide and normal.
    delay : float, (float, float), distribution or str, optional
        In seconds, positive when the target lags, and given as the amplitude is. The name of
        another signal shares that one's delay. By default it is uniform within the model's
        ``max_delay``.
    coupling : str, PolesZeros or Linear, default "gain"
        ``"lowpass"``, ``"highpass"``, ``"resonance"`` or a `PolesZeros` puts a filter in the path.
        ``"smooth"`` is any transfer function. It has no amplitude, and ``delay`` then only fixes or
        bounds the bulk lag that is taken out before the curve is fitted.
    drift : {"amplitude", "delay", "both"}, optional
        What may change smoothly with time. The priors, and any shared delay, are then those of the
        means over the run. A smooth coupling drifts as its curve times a gain with a mean of one.
    optional : bool, default False
        Leave the signal out if it never varies, as is done with a model's default signals.
    channels : mapping of str to str, optional
        In a fit of several targets, the signal's channel in each target that it enters, as in
        ``{"y1": "tilt_1", "y2": "tilt_2"}``. It has one amplitude and delay for them all.
    """

    name: str
    amplitude: Any = None
    delay: Any = None
    coupling: Any = _GAIN
    drift: str | None = None
    optional: bool = field(default=False, kw_only=True, repr=False)
    channels: Mapping[str, str] | None = field(default=None, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"a signal is named by text, not by {self.name!r}.")
        self.amplitude_prior()
        self.delay_prior()
        self._check_channels()
        for key in ("amplitude", "delay"):
            object.__setattr__(self, key, plain(getattr(self, key)))
        if not self.kind.scaled and (self.amplitude is not None or isinstance(self.delay, str)):
            raise InputError(
                f"{self.name!r} has a {self.kind.name} coupling, which has no one amplitude to set "
                "or delay to share. Leave that out, or give it a gain or a shape such as 'lowpass'."
            )
        if not isinstance(self.drift, str | None) or self.drift not in (None, *DRIFTS):
            raise InputError(
                f"the drift of {self.name!r} is {self.drift!r}: choose from "
                f"{', '.join(map(repr, DRIFTS))}."
            )

    def _check_channels(self) -> None:
        if (given := self.channels) is None:
            return
        pairs = given.items() if isinstance(given, Mapping) else ()
        if not pairs or not all(isinstance(text, str) for pair in pairs for text in pair):
            raise InputError(
                f"the channels of {self.name!r} are {given!r}: give a channel's name for each "
                "target that it enters, as in {'y1': 'tilt_1', 'y2': 'tilt_2'}."
            )
        if len(given) > 1 and (self.drift or not self.kind.flat):
            raise InputError(
                f"{self.name!r} is shared by several targets, so it can have only a steady gain "
                "and delay. For any other coupling, give each target a signal of its own."
            )

    @property
    def stated(self) -> dict[str, Any]:
        """The `SETTINGS` that were given a value."""
        values = {key: getattr(self, key) for key in SETTINGS}
        return {k: v for k, v in values.items() if v is not None and not isinstance(v, Unstated)}

    @property
    def kind(self) -> Coupling:
        """The ``coupling`` as an object, however it was named."""
        return as_coupling(self.coupling, self.name)

    @property
    def whole(self) -> Coupling:
        """The `kind`, with any drift around it."""
        return Drifting(self.kind, DRIFTS[self.drift]) if self.drift else self.kind

    def amplitude_prior(self) -> Prior | float | None:
        """Return the amplitude's prior, or its fixed value, or None for the default prior."""
        return interpret(self.amplitude, f"the amplitude of {self.name!r}", tail=0.0)

    def delay_prior(self) -> Prior | float | None:
        """Return the signal's own prior on its delay; None also if it shares another's."""
        if isinstance(self.delay, str):
            return None
        return interpret(self.delay, f"the delay of {self.name!r}", TAIL)


def refuse_channels(signal: Signal) -> None:
    if signal.channels:
        raise InputError(
            f"{signal.name!r} has a channel for each target, which only a fit of several takes: "
            "give `fit` its targets=[...] (--targets)."
        )
