"""A product of first- and second-order factors."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats, Span
from bayes_tm.errors import InputError
from bayes_tm.model.coupling import Shape, Values
from bayes_tm.model.couplings.gain import Gain
from bayes_tm.model.priors import Prior, Uniform, log_prior

_SHAPES = ("lowpass", "highpass", "resonance")

_BEYOND_BAND = 10
"""By default a frequency may lie this far outside the band, where it still bends the phase."""

_QS = (0.1, 1e6)
"""The default range of Q: from two well-parted corners to a torsion fibre."""

_MAX_SNR_SQUARED = 100
"""A point of a measured curve counts as no clearer than this, so that every part of it has a
say."""

_RESTARTS = 6
"""Starts for each factor beyond the first, since factors can stand in for one another."""


@dataclass(frozen=True)
class _Factor:
    name: str
    given: tuple[Any, ...]
    """What the user said of its frequency and, for a resonance, of its Q."""

    @property
    def base(self) -> str:
        return self.name.removeprefix("1/")

    @property
    def power(self) -> int:
        return 1 if self.name == self.base else -1

    def value(self, logs: Floats, frequencies: Floats) -> Complexes:
        u = 1j * frequencies * np.exp(-logs[..., :1])
        below = 1 + u * (np.exp(-logs[..., 1:]) + u if self.base == "resonance" else 1)
        above = u if self.base == "highpass" else 1
        return above / below if self.power > 0 else below / above

    def slopes(self, logs: Floats, frequencies: Floats) -> list[Complexes]:
        u = 1j * frequencies * np.exp(-logs[0])
        if self.base != "resonance":
            return [self.power * (u / (1 + u) - (self.base == "highpass"))]
        loss = u * np.exp(-logs[1])
        return [self.power * part / (1 + loss + u**2) for part in (loss + 2 * u**2, loss)]

    def roots(self, logs: Floats) -> Complexes:
        """Return the roots of the polynomial that is not a plain power, in rad/s."""
        omega = 2 * np.pi * np.exp(logs[..., :1]) + 0j
        if self.base != "resonance":
            return -omega
        damping = np.exp(-logs[..., 1:]) / 2
        larger = damping + np.sqrt(damping**2 - 1 + 0j)
        return -omega * np.concatenate([larger, 1 / larger], axis=-1)


@dataclass(frozen=True, init=False)
class PolesZeros(Shape):
    """``H(f) = amplitude exp(-2 pi i f delay)`` times a product of factors.

    With ``u = i f / frequency`` they are ``"lowpass"``, ``1 / (1 + u)``; ``"highpass"``,
    ``u / (1 + u)``; ``"resonance"``, ``1 / (1 + u / q + u^2)``; and their inverses, which are
    zeros: ``"1/lowpass"``, ``"1/highpass"`` and ``"1/resonance"``.

    Parameters
    ----------
    *factors : str or tuple
        Each is a factor's name, ``(name, frequency)`` or ``(name, frequency, q)``, with the
        frequency in Hz. A value is a number (fixed), bounds (a log-uniform prior), a frozen
        `scipy.stats` distribution, or None. The default prior is log-uniform: to a factor of ten
        beyond the band for a frequency, and from 0.1 to 1e6 for Q. With several factors, the
        parameters are numbered: ``frequency_1``.

    Examples
    --------
    >>> PolesZeros(("resonance", (0.5, 2.0), None), "lowpass", ("1/lowpass", 12.0))
    """

    kind = "poles-zeros"

    factors: tuple[_Factor, ...]

    def __init__(self, *factors: str | tuple[Any, ...]) -> None:
        if not factors:
            raise InputError("PolesZeros needs a factor, as in PolesZeros('lowpass', 'resonance').")
        object.__setattr__(self, "factors", tuple(map(_factor, factors)))
        self.priors((1.0, 2.0))

    @classmethod
    def named(cls, name: str) -> Self | None:
        parts = [part.strip() for part in name.split("*")]
        return cls(*parts) if all(part.removeprefix("1/") in _SHAPES for part in parts) else None

    @classmethod
    def names(cls) -> list[str]:
        return list(_SHAPES)

    @property
    def name(self) -> str:
        return "*".join(factor.name for factor in self.factors)

    @property
    def keys(self) -> list[str]:
        numbers = [f"_{k + 1}" * (len(self.factors) > 1) for k in range(len(self.factors))]
        pairs = zip(self.factors, numbers, strict=True)
        return [key + number for f, number in pairs for key in ("frequency", "q")[: len(f.given)]]

    def priors(self, band: Span) -> list[Prior | float]:
        defaults = np.log([[band[0] / _BEYOND_BAND, band[1] * _BEYOND_BAND], _QS]).tolist()
        stated = [pair for f in self.factors for pair in zip(f.given, defaults, strict=False)]
        return [
            Uniform(*default) if given is None else log_prior(given, f"the {key} of {self.name!r}")
            for key, (given, default) in zip(self.keys, stated, strict=True)
        ]

    def shape(self, logs: Floats, frequencies: Floats) -> Complexes:
        return np.prod([f.value(logs[..., own], frequencies) for f, own in self._parts()], axis=0)

    def slopes(self, logs: Floats, frequencies: Floats) -> Complexes:
        return np.vstack([f.slopes(logs[own], frequencies) for f, own in self._parts()])

    def singularities(self, logs: Floats) -> Complexes:
        roots = [factor.roots(logs[..., own]) for factor, own in self._parts()]
        return np.concatenate(roots, axis=-1) / (2j * np.pi)

    def reach(self, logs: Floats) -> Floats:
        reach = np.ones(len(logs))
        for _, own in self._parts():
            reach[own.start] = np.exp(-np.maximum(logs[own][1:], 0).sum())  # a resonance's width
        return reach

    def ordered(self, logs: Floats) -> Floats:
        logs = logs.copy()
        for factor in self.factors:
            places = [np.r_[own] for other, own in self._parts() if other == factor]
            twins = logs[..., np.array(places)]
            order = np.argsort(twins[..., :1], axis=-2)
            logs[..., np.array(places)] = np.take_along_axis(twins, order, axis=-2)
        return logs

    def matched(
        self, frequencies: Floats, gains: Floats, snr_squared: Floats, band: Span
    ) -> Floats:
        """Match ``log |H|``, which sets every factor and does not depend on the delay."""
        from scipy.optimize import least_squares

        priors = self.priors(band)
        ranges = [(p, p) if isinstance(p, float) else (p.low, p.high) for p in priors]
        low, high = np.transpose(ranges)
        free, weights = low < high, np.minimum(snr_squared, _MAX_SNR_SQUARED) + TINY
        wanted = np.log(np.maximum(gains, TINY))

        def misfit(logs: Floats) -> Floats:
            errors = np.log(np.abs(self.shape(logs, frequencies))) - wanted
            return (errors - (errors @ weights)[..., None] / weights.sum()) * np.sqrt(weights)

        def of_free(values: Floats) -> Floats:
            logs = low.copy()
            logs[free] = values
            return misfit(logs)

        if not free.any():
            return low
        marks, rng, found = np.log(frequencies), np.random.default_rng(0), []
        for _ in range(1 + _RESTARTS * (len(self.factors) - 1)):
            logs = np.ones(len(low))
            logs[[own.start for _, own in self._parts()]] = rng.choice(marks, len(self.factors))
            logs = np.clip(logs, low, high)
            for _, own in [*self._parts()] * min(len(self.factors), 2):
                places = np.r_[marks, np.linspace(low[own.start], high[own.start], 25)]
                axes = np.meshgrid(*[places, np.arange(-1.0, 9.0)][: len(logs[own])])
                trials = np.tile(logs, (axes[0].size, 1))
                trials[:, own] = np.clip(np.reshape(axes, (len(axes), -1)).T, low[own], high[own])
                logs = trials[(misfit(trials) ** 2).sum(axis=1).argmin()]
            fit = least_squares(of_free, logs[free], bounds=(low[free], high[free]), max_nfev=40)
            logs[free] = fit.x
            found.append((fit.cost, logs))
        return self.ordered(min(found, key=lambda entry: entry[0])[1])

    def response(self, values: Values, frequencies: Floats) -> Complexes:
        return Gain().response(values, frequencies) * self.shape(self.logs(values), frequencies)

    def detail(self, values: Values) -> Floats:
        places = self.singularities(self.logs(values))[:, None]
        return (places.real + places.imag * np.sinh(np.linspace(-6, 6, 161)))[places[:, 0].real > 0]

    def roots(self, values: Values) -> tuple[Complexes, Complexes, float]:
        logs, gain = self.logs(values), float(values["amplitude"])
        sides: dict[int, list[complex]] = {1: [], -1: []}
        for factor, own in self._parts():
            roots = factor.roots(logs[own])
            sides[factor.power] += list(roots)
            if factor.base == "highpass":
                sides[-factor.power].append(0j)
            else:
                gain *= float(np.prod(-roots).real) ** factor.power
        return np.array(sides[-1]), np.array(sides[1]), gain

    def to_record(self) -> dict[str, Any]:
        """Keep fixed values and bounds. A result has each distribution in words."""
        factors = [[factor.name, *map(_plain, factor.given)] for factor in self.factors]
        return {"kind": self.kind, "factors": json.loads(json.dumps(factors, default=float))}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        return cls(*fields["factors"])

    def __repr__(self) -> str:
        return f"PolesZeros({', '.join(repr((f.name, *f.given)) for f in self.factors)})"

    def _parts(self) -> Iterator[tuple[_Factor, slice]]:
        first = 0
        for factor in self.factors:
            yield factor, slice(first, first := first + len(factor.given))


def _factor(given: Any) -> _Factor:
    name, *values = given if isinstance(given, tuple | list) and given else (given,)
    count = 2 if name in ("resonance", "1/resonance") else 1
    if not isinstance(name, str) or name.removeprefix("1/") not in _SHAPES or len(values) > count:
        raise InputError(
            f"a factor of PolesZeros is {given!r}: give one of {', '.join(map(repr, _SHAPES))}, or "
            "its inverse such as '1/lowpass'; or (name, frequency), with q after it for a "
            "resonance."
        )
    values = [tuple(v) if isinstance(v, list | np.ndarray) else v for v in values]
    return _Factor(name, (*values, *[None] * (count - len(values))))


def _plain(given: Any) -> Any:
    """Return a distribution's range, so that factors with different priors do not become twins."""
    if not hasattr(given, "ppf"):
        return given
    prior = log_prior(given, "a factor")
    assert not isinstance(prior, float)
    return np.exp([prior.low, prior.high]).tolist()
