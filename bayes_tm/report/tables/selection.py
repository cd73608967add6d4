"""Which of many signals a table or a plot shows first."""

from collections.abc import Sequence

from bayes_tm.errors import FitWarning, InputError
from bayes_tm.inference.results.changes import Changes
from bayes_tm.inference.results.result import Result

_MOST_SIGNALS = 4

_MINOR = ("delay-unconstrained", "notch-outside-band", "read-whole", "short-remainder")
"""These cast no doubt on anything else, so they do not change the verdict."""


def grave_warnings(result: Result) -> list[FitWarning]:
    """Return the warnings that decide the verdict. With none, the fit has passed its checks."""
    return grave_among(result.warnings, result.robust)


def grave_among(warnings: Sequence[FitWarning], robust: Changes | None) -> list[FitWarning]:
    actions = {(c.action, c.code) for c in robust.changes} if robust else set()
    # A reader's count of empty cells is no fault once they are filled.
    filled = ("filled", "data-dropped") in actions
    return [
        w
        for w in warnings
        if w.code not in _MINOR and not (filled and w.details.get("what") == "samples")
    ]


def shown_signals(
    result: Result, signals: list[str] | None, among: list[str] | None = None
) -> list[str]:
    """Return the signals asked for, or the few ``among`` some that matter most, in order.

    One that a warning casts doubt on comes before any other, so that the plots can show why.
    """
    names = result.description.signals
    for name in signals or []:
        if name not in names:
            raise InputError(f"{name!r} is not a signal of this fit: choose from {names}.")
    doubted = {w.signal for w in result.warnings if w.code != "delay-unconstrained"}
    ranked = sorted(by_relevance(result), key=lambda name: name not in doubted)
    ranked = [name for name in ranked if not among or name in among]
    return signals or [name for name in names if name in ranked[:_MOST_SIGNALS]]


def by_relevance(result: Result) -> list[str]:
    return sorted(result.relevance, key=lambda name: -result.relevance[name].log_bayes_factor)
