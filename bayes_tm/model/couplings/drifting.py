"""A gain or a shape whose amplitude or delay changes with time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp import interpolation, splines
from bayes_tm.model.coupling import DRIFTS, Coupling, Values


@dataclass(frozen=True)
class Drifting(Coupling):
    """``(amplitude + a(t)) (h * s)(t - delay - d(t))``, with ``h`` the filter of ``inner``.

    ``a`` and ``d`` are cubic splines of mean zero, between ``edges`` in seconds from the start of
    the recording. Their coefficients are the values ``amplitude_drift`` and ``delay_drift``, where
    those drift. Its ``H(f)`` is that of the mean amplitude and delay.
    """

    kind = "drifting"

    inner: Coupling
    edges: tuple[float, ...]

    @classmethod
    def named(cls, name: str) -> None:
        """Users ask for it by ``drift=``, beside any other name."""

    @classmethod
    def names(cls) -> list[str]:
        return []

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def flat(self) -> bool:  # type: ignore[override]
        return self.inner.flat

    @property
    def steady(self) -> Coupling:
        return self.inner

    def track(self, values: Values, key: str, times: Floats) -> Floats:
        steady = super().track(values, key, times)
        if (coefficients := values.get(f"{key}_drift")) is None:
            return steady
        curve = splines.curve(np.array(self.edges), np.transpose(coefficients))
        return steady + curve(np.clip(times, self.edges[0], self.edges[-1])).T

    def term(self, values: Values, series: Floats, fs: float, passband: float) -> Floats:
        times, unit = np.arange(len(series)) / fs, {**values, "amplitude": 1.0}
        if "delay_drift" in values:
            shaped = self.inner.term(unit | {"delay": 0.0}, series, fs, passband)
            shifted = interpolation.delay(shaped, self.track(values, "delay", times) * fs)
        else:
            shifted = self.inner.term(unit, series, fs, passband)
        return self.track(values, "amplitude", times) * shifted

    def reported(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """Move each draw's mean over the run out of its curve, and into its amplitude or delay."""
        values = self.inner.reported(values)
        for key in DRIFTS["both"]:
            if (curves := values.get(f"{key}_drift")) is None:
                continue
            means = curves @ splines.mean_weights(np.array(self.edges))
            values[f"{key}_drift"] = curves - means[:, None]
            if np.ptp(values[key]):  # A fixed value is the mean.
                nearest = np.linspace(1, len(means) - 1, len(values[key]) - 1)
                values[key] = values[key] + means[np.r_[0, np.ceil(nearest - 0.5).astype(int)]]
        return values

    def response(self, values: Values, frequencies: Floats) -> Complexes:
        return self.inner.response(values, frequencies)

    def detail(self, values: Values) -> Floats:
        return self.inner.detail(values)

    def roots(self, values: Values) -> tuple[Complexes, Complexes, float] | None:
        return self.inner.roots(values)

    def to_record(self) -> dict[str, Any]:
        return {"kind": self.kind, "inner": self.inner.to_record(), "edges": self.edges}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        return cls(Coupling.from_record(fields["inner"]), tuple(fields["edges"]))
