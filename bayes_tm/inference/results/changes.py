"""What a robust fit did to the samples, in plain values that outlive the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from bayes_tm.arrays import Flags, Indices, runs
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.fault import marked
from bayes_tm.data.faults.when import counted, seconds, spelt
from bayes_tm.engine.mending.examined import Examined, Mending
from bayes_tm.engine.mending.mender import WRAPS
from bayes_tm.engine.mending.suspects import LOCAL

_CAUSES = {"outlier": "outlying", "dropout": "dead", "clipped": "clipped", "missing": "missing"}

_NOTABLE = 1.2
"""The spans of a weighting are those in which the noise is this far from the reported level."""


@dataclass(frozen=True)
class Change:
    """One ``action`` on so many ``samples`` of a ``channel``, for the fault of this ``code``.

    The action is ``filled``, ``cut``, ``levelled``, ``unwrapped``, ``resampled``, ``corrected`` or
    ``weighted``. ``spans`` has the first and last time of every run of samples concerned.
    """

    action: str
    code: str
    channel: str
    recording: int
    samples: int
    spans: list[list[float]]
    message: str
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class NoiseLevel:
    """From each ``start`` to its ``stop``, in seconds, the ASD is ``level`` times the reported one.

    Over the whole run it is ``mean`` times that.
    """

    start: list[float]
    stop: list[float]
    level: list[float]
    mean: float


@dataclass(frozen=True)
class Changes:
    """The ``changes`` of a robust fit. Filled samples have widened its errors by ``error_factor``.

    ``noise_level`` has an entry for each recording, which is None where the noise is steady.
    """

    changes: list[Change]
    error_factor: float
    noise_level: list[NoiseLevel | None]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values."""
        return asdict(self)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """Return the changes whose `to_dict` gave this ``record``."""
        changes = [Change(**change) for change in record["changes"]]
        levels = [level and NoiseLevel(**level) for level in record["noise_level"]]
        return cls(changes, record["error_factor"], levels)


def changes_of(examined: Sequence[Examined]) -> Changes | None:
    """Return None unless the fit was robust."""
    changes, levels, real = [], [], 1.0
    for index, one in enumerate(examined):
        if one.mending is None:
            return None
        real = one.mending.recording.treatment.information_fraction
        log = _Log(one, one.mending, index)
        changes += [change for channel in one.channels for change in log.of(channel)]
        levels.append(level := log.level())
        changes += [log.weighted(level)] if level else []
        changes += log.weighted_octaves()
    return Changes(changes, real**-0.5, levels)


def joined_changes(parts: Sequence[Changes | None]) -> Changes | None:
    """Return those of recordings that were mended one by one."""
    found = [part for part in parts if part]
    changes = [replace(c, recording=k) for k, part in enumerate(found) for c in part.changes]
    levels = [level for part in found for level in part.noise_level]
    return Changes(changes, max(p.error_factor for p in found), levels) if found else None


@dataclass(frozen=True)
class _Log:
    one: Examined
    mending: Mending
    index: int

    def of(self, channel: str) -> Iterator[Change]:
        faults, length = self.one.verdict.of(channel), len(self.one.original)
        for fault in (fault for fault in faults if fault.code not in LOCAL):
            yield from self._whole(channel, fault)
        steps = {p: v for (c, p), v in self.mending.steps.items() if c == channel and p != WRAPS}
        if steps:
            places = sorted(steps)
            text = f"Took {counted(len(places), 'step')} out of {channel!r}"
            spans, sizes = np.add.outer(places, [0, 1]), [float(steps[p]) for p in places]
            yield self._change("outlier", channel, spans, "levelled", text, sizes=sizes)
        filled = self.mending.invented.get(channel, np.zeros(length, bool))
        named = np.zeros(length, bool)
        for code in LOCAL:
            own = (f for f in faults if f.code == code and f.kind != "step")
            lost = marked(own, length) & ~named
            named |= lost
            yield from self._lost("filled", code, channel, lost & filled)
            yield from self._lost("cut", code, channel, lost & ~filled)
        yield from self._lost("filled", "missing", channel, filled & ~named)

    def level(self) -> NoiseLevel | None:
        if (level := self.mending.level) is None:
            return None
        edges = np.flatnonzero(np.diff(np.nan_to_num(level), prepend=-1, append=-1))
        spans = np.column_stack([edges[:-1], edges[1:]])[np.isfinite(level[edges[:-1]])]
        start, stop = map(list, zip(*seconds(spans, self.one.original), strict=True))
        mean = float(np.sqrt(np.nanmean(level**2)))
        return NoiseLevel(start, stop, level[spans[:, 0]].tolist(), mean)

    def weighted(self, level: NoiseLevel) -> Change:
        levels = np.asarray(self.mending.level)
        spans = runs((levels > _NOTABLE) | (levels < 1 / _NOTABLE))
        text = (
            f"Weighted by the noise, which is {min(level.level):.3g} to {max(level.level):.3g} "
            "times the reported spectrum. That stands for the quieter times: over the whole run "
            f"the ASD is {level.mean:.3g} times as high"
        )
        text += ", apart from the band below" * (
            self.mending.recording.treatment.octaves is not None
        )
        target, code = self.one.equation.target, "non-stationary"
        return self._change(code, target, spans, "weighted", text, mean=level.mean)

    def weighted_octaves(self) -> Iterator[Change]:
        if (octaves := self.mending.recording.treatment.octaves) is None:
            return
        centres = octaves.centres[octaves.weights.min(axis=1) < 1] * self.one.original.fs
        band = [float(centres.min() / 2**0.5), float(centres.max() * 2**0.5)]
        text = (
            f"Weighted down events that are loud only from about {band[0]:.2g} to {band[1]:.2g} "
            "Hz. The spectrum leaves them out. The cleaned series and the budget keep them, which "
            f"raises an octave's ASD by up to about {octaves.excess:.2g} times"
        )
        spans, target = runs(octaves.loud(len(self.one.original))), self.one.equation.target
        yield self._change(
            "non-stationary", target, spans, "weighted", text, band=band, excess=octaves.excess
        )

    def _whole(self, channel: str, fault: Fault) -> Iterator[Change]:
        figures, fs = fault.figures, self.one.original.fs
        change = partial(self._change, fault.code, channel, fault.spans)
        if fault.code == "wrapped":
            period = figures["period"] - float(self.mending.steps.get((channel, WRAPS), 0.0))
            text = f"Unwrapped {channel!r} with a period of {period:.6g}"
            yield change("unwrapped", text, period=period)
        elif fault.code == "slower-channel":
            rate = fs / figures["period"]
            text = f"Resampled {channel!r} from its own samples, at {rate:.6g} Hz"
            if fault.kind == "held":
                text += ". Each is taken to date from the first row that shows it"
            yield change("resampled", text, rate=rate)
        elif fault.kind == "coarse":
            text = (
                f"Allowed for the rounding of {channel!r} to steps of {figures['step']:.6g}. The "
                "noise that it adds is out of the reported spectrum, but not of the residual series"
            )
            yield change("corrected", text, step=figures["step"])

    def _lost(self, action: str, code: str, channel: str, flags: Flags) -> Iterator[Change]:
        if count := int(flags.sum()):
            verb = "Filled in" if action == "filled" else "Left out"
            text = f"{verb} {counted(count, f'{_CAUSES[code]} sample')} of {channel!r}"
            code = "data-dropped" if code == "missing" else code
            yield self._change(code, channel, runs(flags), action, text)

    def _change(
        self, code: str, channel: str, spans: Indices, action: str, text: str, **details: Any
    ) -> Change:
        timed = action not in ("weighted", "resampled", "corrected")
        times = seconds(spans, self.one.original)
        message = f"{text}, {spelt(times, self.one.original.clock)}." if timed else f"{text}."
        samples = int(np.diff(spans).sum())
        return Change(action, code, channel, self.index, samples, times, message, details)
