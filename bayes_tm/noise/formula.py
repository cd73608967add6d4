"""Formulas for the noise: sums of named terms, or a user's own function, with their priors.

A formula maps standard normal variables to its parameters, so every prior is the same to a sampler.
"""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError
from bayes_tm.model.priors import Uniform, interpret
from bayes_tm.noise.periodogram import Periodogram

Values = dict[str, Floats]

KNEE = "white+power"
"""This formula is written ``white^2 (1 + (knee / f)^index)``, and only falls with frequency."""

INDICES, FALLING = (-10.0, 10.0), (0.25, 10.0)
"""The uniform prior of a free index; and that beside `KNEE`'s white level, which a flatter law
could not be told from."""

QUALITIES = (0.3, 1e5)
"""A Lorentzian's Q has a prior that is flat in its logarithm."""

_SHARES = (1e-4, 1e2)
"""So has a term's level, between these multiples of the one at which it would touch the
spectrum."""

_WIDE = 100
"""A user's positive bounds that are this factor apart give a prior that is flat in the
logarithm."""

_STEEPEST = 20
_TERM = re.compile(r"(white|power|lorentzian)|f\^\(?([-+]?(?:\d+\.?\d*|\.\d+))\)?")
_FORMS = "a sum of white, power, f^N and lorentzian, such as 'white+f^-2+f^4' or 'white+power'"


def terms_of(text: Any) -> list[str]:
    """Return a formula's terms, each in its one spelling, or refuse it."""
    parts = re.split(r"(?<![\^(])\+", "".join(text.split())) if isinstance(text, str) else [""]
    terms = []
    for part in parts:
        if not (match := _TERM.fullmatch(part.lower())) or abs(float(match[2] or 0)) > _STEEPEST:
            raise InputError(f"the noise model is {text!r}: give {_FORMS}.")
        term = match[1] or (f"f^{float(match[2]):g}" if float(match[2]) else "white")
        if term in terms and term not in ("power", "lorentzian"):
            raise InputError(f"the noise model {text!r} has {term} twice: name it once.")
        terms.append(term)
    return terms


def checked_model(text: Any) -> str:
    terms = terms_of(text)
    return KNEE if sorted(terms) == sorted(KNEE.split("+")) else "+".join(terms)


@dataclass(frozen=True)
class Term:
    """One term of a sum. Its parameters' names end in its ``suffix``."""

    kind: str
    suffix: str = ""

    @property
    def name(self) -> str:
        return self.kind + self.suffix

    @property
    def others(self) -> list[str]:
        """The names of its parameters beside its level."""
        own = {"power": ["index"], "lorentzian": ["frequency", "q"]}.get(self.kind, [])
        return [key + self.suffix for key in own]

    def form(self, values: Values, frequencies: Floats) -> Floats:
        """Return the term at a level of one: that at 1 Hz, or at a Lorentzian's peak."""
        if self.kind == "lorentzian":
            centre, q = (values[key][:, None] for key in self.others)
            return 1 / (1 + (2 * q * (frequencies / centre - 1)) ** 2)
        if self.kind == "power":
            return np.exp(-values[self.others[0]][:, None] * np.log(frequencies))
        return frequencies[None] ** float(self.kind.partition("^")[2] or 0)


class Sum:
    """A sum of terms with ``size`` parameters, whose priors are scaled to some ``cells``."""

    def __init__(self, text: str, cells: Periodogram) -> None:
        self.name, kinds = checked_model(text), terms_of(checked_model(text))
        numbers = [kinds[:k].count(kind) + 1 for k, kind in enumerate(kinds)]
        self.terms = [Term(k, f"_{n}" * (n > 1)) for k, n in zip(kinds, numbers, strict=True)]
        self.size, self._cells = sum(1 + len(term.others) for term in self.terms), cells
        self.indices = FALLING if self.name == KNEE else INDICES
        # A Lorentzian far under the band is a corner, and looks the same as any lower one.
        self.centres = (cells.frequency[0] / 2, cells.frequency[-1] * 1.1)

    def values(self, normal: Floats) -> Values:
        """Return the parameters for rows of standard normal variables."""
        columns, values = iter(ndtr(normal).T), dict[str, Floats]()
        left = dict.fromkeys(["power", "lorentzian"], np.zeros(len(normal)))
        for number, term in enumerate(self.terms):
            level = next(columns)
            if term.others:
                # Terms of one kind come in order, so that they cannot swap their names.
                rest = sum(other.kind == term.kind for other in self.terms[number:])
                share = 1 - (1 - left[term.kind]) * (1 - next(columns)) ** (1 / rest)
                left[term.kind] = share
                if term.kind == "power":
                    values[term.others[0]] = self.indices[0] + share * np.ptp(self.indices)
                else:
                    values[term.others[0]] = _between(self.centres, share)
                    values[term.others[1]] = _between(QUALITIES, next(columns))
            values[term.name] = _between(_SHARES, level) * self._touching(term, values)
        return values

    def _touching(self, term: Term, values: Values) -> Floats:
        cells = self._cells
        return 1 / (term.form(values, cells.frequency) / cells.power).max(axis=1)

    def parts(self, values: Values, frequencies: Floats) -> dict[str, Floats]:
        """Return each term's PSD, of shape (points, frequencies)."""
        return {t.name: values[t.name][:, None] * t.form(values, frequencies) for t in self.terms}

    def psd(self, values: Values, frequencies: Floats) -> Floats:
        return np.asarray(sum(self.parts(values, frequencies).values()))

    def shown(self, values: Values) -> Values:
        """Return the parameters as users get them."""
        if self.name != KNEE:
            keys = (key for term in self.terms for key in (term.name, *term.others))
            return {key: values[key] for key in keys}
        knee = np.exp(np.log(values["power"] / values["white"]) / values["index"])
        return {"white": np.sqrt(values["white"]), "knee": knee, "index": values["index"]}

    def bounds(self) -> dict[str, tuple[float, float]]:
        """Return the limits of the priors that a posterior may press against."""
        limits = {"index": self.indices, "frequency": self.centres, "q": QUALITIES}
        return {key: limits[key.split("_")[0]] for term in self.terms for key in term.others}


class Own:
    """A user's ``function(f, **parameters)`` for the PSD, with ``priors`` by name."""

    def __init__(self, function: Callable[..., Any], priors: Any, cells: Periodogram) -> None:
        self.function, self.name = function, getattr(function, "__name__", "function")
        if not isinstance(priors, Mapping) or not all(isinstance(key, str) for key in priors):
            raise InputError(
                "a function for the noise needs priors by the names of its parameters, as in "
                "priors={'level': (1e-30, 1e-26)} for function(f, level)."
            )
        try:
            inspect.signature(function).bind(cells.frequency, **priors)
        except TypeError as error:
            raise InputError(
                f"the priors do not match the noise function ({error}). It is called with the "
                "frequencies, and then with each parameter by name."
            ) from None
        given = {key: interpret(v, f"the parameter {key!r}", 0.0) for key, v in priors.items()}
        self._fixed = {key: v for key, v in given.items() if isinstance(v, float)}
        self._priors = {k: v for k, v in given.items() if not isinstance(v, float | None)}
        if not self._priors or None in given.values():
            raise InputError("give each parameter a prior, and leave at least one of them free.")
        self.size, self.terms, self._at_once = len(self._priors), list[Term](), False
        trial = self.values(np.outer([-0.3, 0.0, 0.4], np.ones(self.size)))
        one_by_one, self._at_once = self.psd(trial, cells.frequency), True
        try:
            self._at_once = np.allclose(self.psd(trial, cells.frequency), one_by_one, 1e-9, 0)
        except Exception:  # Whatever it needs of single numbers, it has just been given them.
            self._at_once = False

    def values(self, normal: Floats) -> Values:
        values = {}
        for (key, prior), share in zip(self._priors.items(), ndtr(normal).T, strict=True):
            wide = isinstance(prior, Uniform) and 0 < _WIDE * prior.low <= prior.high
            values[key] = (
                _between((prior.low, prior.high), share) if wide else prior.quantile(share)
            )
        return values

    def psd(self, values: Values, frequencies: Floats) -> Floats:
        size = len(next(iter(values.values()))), len(frequencies)
        if self._at_once:
            columns = {key: column[:, None] for key, column in values.items()}
            return np.broadcast_to(self.function(frequencies, **columns, **self._fixed), size)
        points = (dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True))
        rows = [self.function(frequencies, **point, **self._fixed) for point in points]
        try:
            return np.array([np.broadcast_to(row, size[1]) for row in rows], dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "the noise function must give one real PSD for each frequency."
            ) from None

    def shown(self, values: Values) -> Values:
        return values

    def bounds(self) -> dict[str, tuple[float, float]]:
        return {k: (p.low, p.high) for k, p in self._priors.items() if isinstance(p, Uniform)}


Formula = Sum | Own


def formula_of(model: Any, priors: Any, cells: Periodogram) -> Formula:
    if callable(model):
        return Own(model, priors, cells)
    if priors is not None:
        raise InputError(f"priors go with a function of your own: {model!r} sets its own.")
    return Sum(model, cells)


def _between(bounds: tuple[float, float], share: Floats) -> Floats:
    return bounds[0] * np.exp(share * math.log(bounds[1] / bounds[0]))
