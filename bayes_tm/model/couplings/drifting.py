"""Any coupling, with an amplitude or a delay that changes with time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp import interpolation, splines
from bayes_tm.dsp.fir import delay
from bayes_tm.model.blocks import Review, Survey, TimeSpline
from bayes_tm.model.coupling import DRIFTS, Coupling, Term, Values


@dataclass(frozen=True)
class Drifting(Coupling):
    """``(amplitude + a(t)) (h * s)(t - delay - d(t))``, with ``h`` the filter of ``inner``.

    ``a`` and ``d`` are cubic splines with a mean of zero over all the recordings. Each recording
    has its own ``edges``, in seconds from its start. The coefficients, recording after recording,
    are the values ``amplitude_drift`` and ``delay_drift``, of those that ``moves`` names. Its
    ``H(f)`` is the mean one. If ``inner`` has no amplitude, that is taken as one.
    """

    kind = "drifting"

    inner: Coupling
    moves: tuple[str, ...] = ()
    edges: tuple[tuple[float, ...], ...] = ()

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
    def scaled(self) -> bool:  # type: ignore[override]
        return self.inner.scaled

    @property
    def steady(self) -> Coupling:
        return self.inner

    def start(self, survey: Survey) -> Term:
        """Start with no drift, but for a clock that has plainly run off."""
        blocks = []
        for recording, (series, fs, _) in enumerate(survey.samples):
            edges = np.array([0.0, (len(series) - 1) / fs])
            for key in self.moves:
                rate = survey.clock_rate(recording) if key == "delay" else 0.0
                line = rate * (splines.centres(edges) - edges[1] / 2)
                # A gain that is free in unmeasured spans could trade any factor with its filter.
                sd = 1.0 if key == "amplitude" and not self.scaled else np.inf
                blocks.append(TimeSpline(f"{key}_drift", key, recording, edges, line, sd=sd))
        return self._around(self.inner.start(survey), blocks)

    def solved(self, values: Values, blocks: Sequence[Any]) -> Term:
        own, inner = _parted(blocks)
        return self._around(self.inner.solved(values, inner), own)

    def revised(self, term: Term, review: Review) -> Term | None:
        own, inner = _parted(term.blocks)
        found = self.inner.revised(Term(self.inner, term.values, inner), review)
        return found and self._around(found, own)

    def _around(self, inner: Term, own: Sequence[TimeSpline]) -> Term:
        edges = {block.recording: tuple(block.edges.tolist()) for block in own}
        keys = {block.key for block in own}
        curves = {k: np.concatenate([b.coefficients for b in own if b.key == k]) for k in keys}
        coupling = replace(self, inner=inner.coupling, edges=tuple(edges.values()))
        return Term(coupling, {**inner.values, **curves}, [*inner.blocks, *own])

    def during(self, values: Values, recording: int) -> Term:
        ends = np.cumsum([0, *(len(edges) + 2 for edges in self.edges)])
        own = slice(ends[:-1][recording], ends[1:][recording])
        curves = {f"{key}_drift": values[f"{key}_drift"][..., own] for key in self.moving(values)}
        return Term(replace(self, edges=(self.edges[recording],)), {**values, **curves})

    def trimming(self, seconds: float) -> Coupling:
        return replace(self, inner=self.inner.trimming(seconds))

    def rigid(self, values: Values) -> Values:
        return {key: value for key, value in values.items() if key != "amplitude_drift"}

    def moving(self, values: Values) -> list[str]:
        return [key for key in DRIFTS["both"] if f"{key}_drift" in values]

    def track(self, values: Values, key: str, times: Floats) -> Floats:
        return self.inner.track(values, key, times) + self._offset(values, key, times)

    def _offset(self, values: Values, key: str, times: Floats) -> Floats:
        if key not in self.moving(values):
            return np.zeros(len(times))
        edges = np.array(self.edges[0])
        curve = splines.curve(edges, np.transpose(values[f"{key}_drift"])[: len(edges) + 2])
        return curve(np.clip(times, edges[0], edges[-1])).T

    def split(
        self, values: Values, series: Floats, fs: float, passband: float
    ) -> tuple[Floats, Floats | None]:
        times, lag = np.arange(len(series)) / fs, self.lag(values)
        carrier = self.inner.split(values, series, fs, passband)[0] if self.scaled else series
        if "delay" in self.moving(values):
            carrier = interpolation.delay(carrier, self._offset(values, "delay", times + lag) * fs)
        swing = self._offset(values, "amplitude", times)
        if not self.scaled:
            return carrier, (1 + swing) * self.inner.term(values, carrier, fs, passband)
        return carrier, swing * delay(carrier, lag * fs, passband) if swing.any() else None

    def term(self, values: Values, series: Floats, fs: float, passband: float) -> Floats:
        if not self.scaled:
            return self.split(values, series, fs, passband)[1]  # type: ignore[return-value]
        times, carrier = np.arange(len(series)) / fs, self.inner.split(values, series, fs, passband)
        if "delay" in self.moving(values):
            shifted = interpolation.delay(carrier[0], self.track(values, "delay", times) * fs)
        else:
            shifted = delay(carrier[0], values["delay"] * fs, passband)
        return self.track(values, "amplitude", times) * shifted

    def reported(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """Stored format 2, which lists no ``moves``, left a part of each mean in its curves."""
        values = self.inner.reported(values)
        for key in () if self.moves else self.moving(values):
            means = values[f"{key}_drift"] @ splines.mean_weights(np.array(self.edges[0]))
            values[f"{key}_drift"] = values[f"{key}_drift"] - means[:, None]
            if np.ptp(values[key]):  # A fixed value is the mean.
                nearest = np.linspace(1, len(means) - 1, len(values[key]) - 1)
                values[key] = values[key] + means[np.r_[0, np.ceil(nearest - 0.5).astype(int)]]
        return values

    def response(self, values: Values, frequencies: Floats) -> Complexes:
        return self.inner.response(values, frequencies)

    def lag(self, values: Values) -> float:
        return self.inner.lag(values)

    def detail(self, values: Values) -> Floats:
        return self.inner.detail(values)

    def roots(self, values: Values) -> tuple[Complexes, Complexes, float] | None:
        return self.inner.roots(values)

    def to_record(self) -> dict[str, Any]:
        record = {"kind": self.kind, "inner": self.inner.to_record()}
        return record | {"moves": list(self.moves), "edges": [list(own) for own in self.edges]}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        edges = fields["edges"] if "moves" in fields else [fields["edges"]]
        inner = Coupling.from_record(fields["inner"])
        return cls(inner, tuple(fields.get("moves", ())), tuple(map(tuple, edges)))


def _parted(blocks: Sequence[Any]) -> tuple[list[TimeSpline], list[Any]]:
    own = [block for block in blocks if isinstance(block, TimeSpline)]
    return own, [block for block in blocks if block not in own]
