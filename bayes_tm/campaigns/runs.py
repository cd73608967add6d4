"""The rows of a campaign, and which of them cannot stand beside the others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from bayes_tm.campaigns.tasks import Task
from bayes_tm.data.names import listed, same_unit
from bayes_tm.errors import FitWarning

_EXTENT = ("start", "stop", "dated", "fs", "samples", "samples_sha256")
_INTERNAL = ("format", "logs", "excluded", "channels", "target", "warnings", "error")

_MOST_FREQUENCIES = 5
"""So many are followed if none is asked for."""

_REMAINDER = 0.1
"""Of a piece's length. Less would have next to no weight in a trend."""

_SAME_RATE = 0.01
"""Rates that differ by less are one clock's, as it runs fast or slow."""


@dataclass(frozen=True)
class Run:
    """What became of a piece. ``record`` has what was measured, under the keys of the JSON.

    One with an ``error`` has at most its times. ``in_trend`` says whether the trends use it. A
    ``remainder`` is the little that a cut left at a file's end, and is no loss if it fails.
    """

    name: str
    record: dict[str, Any] = field(default_factory=dict, repr=False)
    warnings: tuple[FitWarning, ...] = ()
    error: str | None = None
    in_trend: bool = False
    remainder: bool = False

    @classmethod
    def of(
        cls, task: Task, record: dict[str, Any], error: str | None, every: float | None
    ) -> "Run":
        """Take a task's outcome. Messages name its files without their folders."""
        paths = task.files

        def told(text: str) -> str:
            for path in paths:
                text = text.replace(repr(str(path)), repr(path.name))
            # The row has its file's name already.
            return text.removeprefix(f"{paths[0].name!r}: ") if len(paths) == 1 else text

        if error := error or record.get("error"):
            last = bool(record) and 0 < task.pieces[0].index == task.pieces[0].count - 1
            short = last and record["samples"] / record["fs"] < _REMAINDER * (every or 0)
            cause = told(error.removeprefix("InputError: "))
            return cls(task.name, record, error=cause, remainder=short)
        warnings = [FitWarning(**w | {"message": told(w["message"])}) for w in record["warnings"]]
        return cls(task.name, record, tuple(warnings), None, True)

    @property
    def unit(self) -> str:
        return str(self.record["units"][self.record["target"]])

    def at(self, frequency: float) -> dict[str, Any]:
        """Return the JSON's entry for a frequency. Its ``asd`` is None if there is none."""
        entries = (e for e in self.record.get("at", ()) if e["frequency"] == frequency)
        return next(entries, {"frequency": frequency, "asd": None, "in_band": False})

    def refused(self, error: str) -> "Run":
        kept = {key: self.record[key] for key in (*_EXTENT, "excluded")}
        return Run(self.name, kept, (), error)

    def set_aside(self, code: str, message: str) -> "Run":
        return replace(self, warnings=(*self.warnings, FitWarning(code, message)), in_trend=False)

    def to_dict(self, frequencies: Sequence[float]) -> dict[str, Any]:
        own = {key: value for key, value in sorted(self.record.items()) if key not in _INTERNAL}
        return {"name": self.name, "start": None, "stop": None, "glitches": None, **own} | {
            "at": [self.at(frequency) for frequency in frequencies],
            "in_trend": self.in_trend,
            "warnings": [asdict(warning) for warning in self.warnings],
            "error": self.error,
        }


def measured(runs: Sequence[Run]) -> list[Run]:
    return [run for run in runs if run.error is None]


def comparable(runs: Sequence[Run], all_channels: bool) -> list[Run]:
    """Refuse copies, and runs that are not of the same quantity as most.

    ``all_channels`` says that the signals of each fit were whatever its file held.
    """
    good, first, kept = measured(runs), dict[str, Run](), []
    channels = Counter(tuple(run.record["channels"]) for run in good).most_common(1)
    stated = Counter((n, unit) for run in good for n, unit in run.record["units"].items() if unit)
    units = dict(pair for pair, _ in reversed(stated.most_common()))
    for run in runs:
        if run.error is None:
            error = _other_units(run, units)
            if all_channels and (own := run.record["channels"]) != list(channels[0][0]):
                error = (
                    f"its channels are {own}, where most pieces have {list(channels[0][0])}, so "
                    "other signals would be taken out. Name the signals with --signals."
                )
            original = run if error else first.setdefault(run.record["samples_sha256"], run)
            if original is not run:
                error = f"it has the same samples as {original.name!r}, which would count twice."
            run = run.refused(error) if error else run
        kept.append(run)
    return kept


def _other_units(run: Run, usual: dict[str, str]) -> str | None:
    for name, unit in run.record["units"].items():
        if unit and not same_unit(unit, usual[name]):
            return f"{name!r} is in {unit}, but in {usual[name]} in most pieces. Convert it."
    return None


def usual_frequencies(runs: Sequence[Run]) -> list[float]:
    """Pick a few round frequencies that most runs reach: powers of ten, if there are two."""
    counts = Counter(entry["frequency"] for run in measured(runs) for entry in run.record["at"])
    common = sorted(f for f, count in counts.items() if 2 * count > max(counts.values()))
    decades = [f for f in common if f"{f:e}".startswith("1.000000")]
    chosen = decades if decades[1:] else common
    return chosen[:: -(-len(chosen) // _MOST_FREQUENCIES) or 1]


def differences(runs: Sequence[Run]) -> list[FitWarning]:
    """Warn of what differs between runs, and need not be a fault."""
    found, good = [], measured(runs)
    rates = np.array([run.record["fs"] for run in good])
    if good and rates.max() > (1 + _SAME_RATE) * rates.min():
        message = (
            f"The rates run from {rates.min():.6g} to {rates.max():.6g} Hz. Noise that is folded "
            "down, or a filter that goes with the rate, can then look like a change of the noise. "
            "Compare the spectra, or give the runs of each rate a campaign of their own."
        )
        found.append(FitWarning("mixed-rates", message))
    bare, units = [run.name for run in good if not run.unit], {run.unit for run in good} - {""}
    if bare and units:
        message = (
            f"{listed(bare, 3)} state{'s' * (len(bare) == 1)} no unit for the target, which is "
            f"taken to be {min(units)}, as in the other pieces. If it is, say so with --unit."
        )
        found.append(FitWarning("mixed-units", message, details={"runs": bare}))
    return found


def of_the_pieces(runs: Sequence[Run]) -> list[FitWarning]:
    """Tell of the failures, and of each kind of warning once, with its first message."""
    found, failed = [], [run for run in runs if run.error is not None and not run.remainder]
    if failed:
        message = f"{_share(failed, runs)} gave no result. {failed[0].name!r}: {failed[0].error}"
        found.append(FitWarning("piece-failed", message, details={"runs": _names(failed)}))
    if left := _names([run for run in runs if run.remainder]):
        message = f"The cut left too little at a file's end to measure: {listed(left, 3)}."
        found.append(FitWarning("short-remainder", message, details={"runs": left}))
    for code in dict.fromkeys(warning.code for run in runs for warning in run.warnings):
        having = [run for run in runs if any(w.code == code for w in run.warnings)]
        first = next(w for w in having[0].warnings if w.code == code)
        message = f"{_share(having, runs)} drew this warning. {having[0].name!r}: {first.message}"
        found.append(FitWarning(code, message, first.signal, {"runs": _names(having)}))
    return found


def _names(runs: Sequence[Run]) -> list[str]:
    return [run.name for run in runs]


def _share(some: Sequence[Run], runs: Sequence[Run]) -> str:
    return f"{len(some)} of {len(runs)} pieces" if runs[1:] else "The one piece"
