"""One recording's glitches, trend and tones, as far as they have been fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.model.blocks import Columns
from bayes_tm.model.extras import Extras, tone_columns, trend_columns, trend_weights
from bayes_tm.model.glitch import Shapelets, summed

_FEW_ORDERS = 5

_BROAD = 30
"""A prior that is this many times as wide as what it holds does not move it."""


class Glitch(NamedTuple):
    """A ``shape``, with the ``covariance`` of a step along its slopes, and its ``snr``.

    The ``step`` that the data ask for is zero, unless the decay is at its bound. A ``joint`` one is
    also fitted together with the couplings.
    """

    shape: Shapelets
    covariance: Floats
    step: Floats
    snr: float
    joint: bool = False

    @property
    def plain(self) -> bool:
        """Whether a few orders describe it. A step or a wave train needs more."""
        return len(self.shape.impulses) <= _FEW_ORDERS


@dataclass(frozen=True, eq=False)
class Additions:
    """What the ``extras`` add to the target of the ``index``-th recording, of this ``length``.

    ``sizes`` has the coefficients of their blocks, and ``trend`` those of its powers. No tone is
    much larger than the ``scale``.
    """

    extras: Extras = field(default_factory=Extras)
    index: int = 0
    length: int = 0
    fs: float = 1.0
    passband: float = 0.0
    scale: float = 1.0
    glitches: tuple[Glitch, ...] = ()
    sizes: Mapping[str, Floats] = field(default_factory=dict)
    trend: Floats | None = None

    def key(self, name: str) -> str:
        return f"{name} {self.index}"

    def blocks(self, sizes: Mapping[str, Floats]) -> list[Columns]:
        """Return the columns, at these sizes or else at their own."""
        found, sizes = [], {**self.sizes, **sizes}
        for name, (columns, sd) in self._columns.items():
            key = self.key(name)
            found.append(Columns(key, {self.index: columns}, sizes.get(key, 0 * sd), sd))
        return found

    @cached_property
    def _columns(self) -> dict[str, tuple[Floats, Floats]]:
        found, tones = {}, self.extras.tones
        if tones:
            sd = np.full(2 * len(tones), _BROAD * self.scale)
            found["tones"] = tone_columns(tones, self.length, self.fs), sd
        if joint := [glitch for glitch in self.glitches if glitch.joint]:
            pieces = [glitch.shape.in_time(self.length, self.passband) for glitch in joint]
            rows = [np.pad(own, ((0, 0), (at.start, self.length - at.stop))) for at, own in pieces]
            sd = np.concatenate([np.diag(glitch.covariance) for glitch in joint]) ** 0.5
            found["glitches"] = np.vstack(rows), _BROAD * sd
        return found

    @cached_property
    def found(self) -> Floats | None:
        """The glitches as the search left them."""
        shapes = [glitch.shape for glitch in self.glitches]
        return summed(shapes, self.length, self.passband) if shapes else None

    def in_time(self, *without: str) -> Floats | None:
        """Return all that they add, ``without`` some by name; or None, if that is nothing."""
        parts = [b.in_time(self.index) for b in self.blocks({}) if b.key.split()[0] not in without]
        parts += [] if self.found is None or "glitches" in without else [self.found]
        if self.trend is not None and "trend" not in without:
            parts.append(self.trend @ trend_columns(len(self.trend), self.length))
        return np.sum(parts, axis=0) if parts else None

    def with_trend(self, residual: Floats, weights: Floats | None) -> "Additions":
        """Return them with the trend of a residual that still holds it."""
        if not self.extras.trend:
            return self
        known = np.isfinite(residual)
        rows = trend_weights(self.extras.trend, known * (1.0 if weights is None else weights**2))
        level = np.where(known, residual - residual[known.argmax()], 0.0)
        return replace(self, trend=rows @ level)
