"""Every option of a fit, with its default, and the check that a given one is of the right kind."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from bayes_tm.arrays import Span
from bayes_tm.data.formats.several import Reading
from bayes_tm.engine.model import LOOPS
from bayes_tm.errors import InputError
from bayes_tm.inference.results.reporting import FIGURE_FORMATS
from bayes_tm.inference.sample import SAMPLERS
from bayes_tm.likelihoods import STATISTICS
from bayes_tm.noise.allan import KINDS

Names = str | Sequence[str]

ALIASES = {"notch": "notches", "unit": "units"}
"""The flags' spellings of what Python has in the plural."""


@dataclass(frozen=True, kw_only=True)
class Job(Reading):
    """Each field is the flag of that name. ``tables`` has a file's settings for each signal."""

    target: str | None = None
    targets: Names = ()
    signals: Any = None
    band: Span | None = None
    notches: Sequence[Span] = ()
    max_delay: float | None = None
    amplitude: Any = ()
    delay: Any = ()
    coupling: Any = ()
    drift: Any = ()
    share_delay: str | Sequence[Names] = ()
    references: Names = ()
    robust: bool | None = None
    loop: str | None = None
    glitches: bool | None = None
    trend: int = 0
    tones: Sequence[float] = ()
    at_rest: bool | None = None
    auto: bool = False
    time_limit: float | None = None
    statistic: str = "phi"
    psd: Any = None
    sampler: str = "emcee"
    ess: int = 2000
    max_evaluations: int = 500_000
    seed: Any = None
    noise_bins: int | None = None
    noise_model: str | Sequence[str] | None = None
    at: Sequence[float] = ()
    rms: Sequence[Span] = ()
    allan: str | None = None
    figure_format: str = "png"
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, options: Mapping[str, Any], tables: Mapping[str, Any] | None = None) -> Self:
        values = checked(options)
        values["units"] = dict(values.get("units", {}))
        return cls(**values, tables=tables or {})

    def required_target(self) -> str:
        if self.target is None:
            raise InputError("--target is missing: name the channel to clean.")
        return self.target


OPTIONS = [entry.name for entry in fields(Job) if entry.name != "tables"]

_Test = Callable[[Any], bool]


def _is(*kinds: Any) -> _Test:
    return lambda value: isinstance(value, kinds) and not isinstance(value, bool)


def _list_of(test: _Test, length: int | None = None) -> _Test:
    def passes(value: Any) -> bool:
        listed = isinstance(value, list | tuple | np.ndarray)
        return listed and length in (None, len(value)) and all(map(test, value))

    return passes


def _one_of(choices: Iterable[str]) -> tuple[_Test, str]:
    return lambda value: value in tuple(choices), " or ".join(map(repr, choices))


def _by_name(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(_TEXT, value))
    return _list_of(_list_of(lambda _: True, 2))(value) and all(_TEXT(pair[0]) for pair in value)


def _names(value: Any) -> bool:
    return _TEXT(value) or _list_of(_TEXT)(value)


def _is_boolean(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def refuse_booleans(key: str, value: Any) -> None:
    """Python counts true and false as 1 and 0, so they would pass wherever a number does."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            refuse_booleans(f"{key}.{name}", item)
    elif isinstance(value, list | tuple):
        for item in value:
            refuse_booleans(key, item)
    elif _is_boolean(value):
        raise InputError(
            f"{key} has {str(value).lower()}, but it is not a switch. Give a value, or leave it "
            "out for the default."
        )


_SWITCHES = ("join", "robust", "auto", "glitches", "at_rest", "time")
"""The options that take true or false; ``time`` only the latter."""

_TEXT, _SPAN = _is(str), _list_of(_is(Real), 2)
_KINDS: dict[str, tuple[_Test, str]] = {
    "target time_unit date_order decimal encoding": (_TEXT, "text, in quotes"),
    "noise_model": (_names, "a formula in quotes, or a list of them"),
    "at tones": (lambda value: _is(Real)(value) or _list_of(_is(Real))(value), "frequencies in Hz"),
    "rms": (lambda value: _SPAN(value) or _list_of(_SPAN)(value), "[low, high] in Hz, or several"),
    "allan": _one_of(KINDS),
    "join robust auto glitches at_rest": (_is_boolean, "true or false"),
    "time": (lambda value: value is False or _TEXT(value), "a column's name, or false for none"),
    "decimate noise_bins trend": (_is(Integral), "a whole number"),
    "seed": (_is(Integral, np.random.Generator), "a whole number, zero or more"),
    "fs max_delay time_limit ess max_evaluations": (_is(Real), "a number"),
    "band": (_SPAN, "[low, high] in Hz"),
    "notches": (_list_of(_SPAN), "a list of spans in Hz, as in [[49, 51]]"),
    "exclude": (
        _list_of(_list_of(lambda _: True, 2)),
        "a list of spans, as in [[100, 110]], in seconds or dates",
    ),
    "channels references targets": (_names, "a list of channels' names"),
    "drift": (
        lambda value: _names(list(value) if isinstance(value, Mapping) else value),
        "a list of signals' names, or a table from their names to what drifts",
    ),
    "share_delay": (
        lambda value: _TEXT(value) or _list_of(_names)(value),
        "a list of groups of signals, as in [['a', 'b']]",
    ),
    "missing": (_list_of(_is(str, Real)), "a list of words or numbers"),
    "units amplitude delay": (_by_name, "a table from channels' names to values"),
    "loop": _one_of(LOOPS),
    "statistic": _one_of(STATISTICS),
    "sampler": _one_of(SAMPLERS),
    "figure_format": _one_of(FIGURE_FORMATS),
}
"""What each option must be. Its range is for the code that uses it to judge."""


def checked(options: Mapping[str, Any], known: Sequence[str] = OPTIONS) -> dict[str, Any]:
    """Return the options that have a value, under their own names."""
    values = {}
    for given, value in options.items():
        key = ALIASES.get(given, given)
        if key not in known:
            raise unknown(given, known)
        for keys, (test, wanted) in _KINDS.items():
            if key in keys.split() and value is not None and not test(value):
                raise InputError(f"{given} is {value!r}: give {wanted}.")
        if key not in _SWITCHES:
            refuse_booleans(given, value)
        values[key] = value
    return {key: value for key, value in values.items() if value is not None}


def unknown(key: str, known: Sequence[str], within: str = "") -> InputError:
    close = difflib.get_close_matches(key.lower(), known, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."
    return InputError(f"there is no option {within + key!r}. {hint}")
