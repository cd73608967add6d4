"""The blocks of one fit as columns in its frequency bins, and their coefficients as one vector."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats, pieces
from bayes_tm.dsp import splines
from bayes_tm.engine.spectra.axes import Axis

Label = tuple[int | None, str]
"""A block's signal, or None for a nuisance, and its key."""

_FEWEST_PLACES = 2048
"""Of a piece. With many signals, a shorter one would cost more to file than to sum."""


@dataclass(frozen=True)
class Splines:
    """Curves on common ``edges``. Both arrays have one column for each; NaN is not yet known."""

    edges: Floats
    coefficients: Complexes
    stiffness: Floats

    def on(self, edges: Floats) -> "Splines":
        """Return the same curves on other edges: exactly, if those are finer."""
        if np.array_equal(edges, self.edges):
            return self
        coefficients = splines.through(edges, splines.curve(self.edges, self.coefficients))
        old, new = (splines.centres(places)[1:-1] for places in (self.edges, edges))
        # A span is halved where the curve could not follow the data, so it starts out loose.
        stiffness = np.transpose([np.interp(new, old, column) for column in self.stiffness.T])
        stiffness[~np.isin(new, old)] = np.nan
        return Splines(edges, coefficients, stiffness)

    def bends(self) -> Complexes:
        rows, count = splines.bends(self.edges), len(self.stiffness)
        return np.sum([rows[:, [k]] * self.coefficients[k : k + count] for k in range(3)], axis=0)


@dataclass(frozen=True)
class Family:
    """``splines`` along one ``axis``, each of which multiplies one of the ``rows`` of bins.

    ``slips``, if there are any, are multiplied by the curves' slopes. They are a first-order
    correction, which fades out on spans narrower than ``slip_scale``, where it would overshoot.
    ``gains`` multiply the rows at the axis's places. ``sd`` caps the prior spread of each curve.
    """

    labels: list[Label]
    axis: Axis
    rows: Complexes
    splines: Splines
    slips: Complexes | None = None
    slip_scale: float = 0.0
    gains: Floats | None = None
    sd: Floats | None = None

    @property
    def real(self) -> bool:
        return not np.iscomplexobj(self.splines.coefficients)

    def select(self, kept: Flags) -> "Family":
        edges, coefficients, stiffness = vars(self.splines).values()
        labels = [label for label, keep in zip(self.labels, kept, strict=True) if keep]
        rows = {
            k: v[kept] for k in ("rows", "slips", "gains", "sd") if (v := vars(self)[k]) is not None
        }
        own = Splines(edges, coefficients[:, kept], stiffness[:, kept])
        return replace(self, labels=labels, splines=own, **rows)


class Design:
    """A family's columns, with each bin multiplied by ``root``, at the places of its axis."""

    def __init__(self, family: Family, root: Floats) -> None:
        self.family, self.axis, self.edges = family, family.axis, family.splines.edges
        places = self.axis.places
        self.rows = self.axis.along(family.rows * root)
        self.rows *= 1.0 if family.gains is None else family.gains
        self.limits = np.r_[0, np.searchsorted(places, self.edges[1:-1]), len(places)]
        """The index at which each span starts, then the end."""
        self.size = family.splines.coefficients.size
        self._parts = [(0, self.rows)]
        if family.slips is not None:
            trust = 1 / (1 + (family.slip_scale / np.diff(self.edges)) ** 4)
            slips = self.axis.along(family.slips * root) * np.repeat(trust, np.diff(self.limits))
            self._parts.append((1, slips))

    def terms(self, coefficients: Complexes) -> Complexes:
        """Return each row times its curve, in the bins."""
        curve = splines.curve(self.edges, coefficients.reshape(-1, len(self.rows)))
        terms = np.zeros(self.rows.shape, complex)
        for own in self._pieces(0, len(self.axis.places)):
            for order, rows in self._parts:
                terms[:, own] += curve(self.axis.places[own], order).T * rows[:, own]
        return self.axis.back(terms)

    def _pieces(self, start: int, stop: int) -> list[slice]:
        """Cut some places into runs whose columns stay in the cache."""
        return pieces(slice(start, stop), 4 * len(self.rows), _FEWEST_PLACES)

    @cached_property
    def _bases(self) -> list[Floats]:
        return [splines.basis(self.edges)(self.axis.places, order).T for order, _ in self._parts]

    def spans(self) -> Iterator[tuple[int, slice, Complexes]]:
        """Yield a span's first coefficient and some of its samples, with their columns as rows."""
        for span, (start, stop) in enumerate(pairwise(self.limits.tolist())):
            for own in self._pieces(start, stop):
                alive = np.arange(span, span + 4) % 4
                pairs = zip(self._bases, self._parts, strict=True)
                columns = sum(basis[alive, None, own] * rows[:, own] for basis, (_, rows) in pairs)
                yield span * len(self.rows), own, np.reshape(columns, (4 * len(self.rows), -1))

    def sums(self, series: Complexes) -> tuple[Complexes, Complexes]:
        """Return the columns' banded Gram matrix, and their overlaps with rows of bins."""
        series, width = self.axis.along(series), 4 * len(self.rows)
        gram = np.zeros((width, self.size), complex)
        overlaps = np.zeros((self.size, len(series)), complex)
        below, column = np.tril_indices(width)
        for first, own, columns in self.spans():
            gram[below - column, column + first] += (columns.conj() @ columns.T)[below, column]
            overlaps[first : first + width] += columns.conj() @ series[:, own].T
        return (gram.real, overlaps.real) if self.family.real else (gram, overlaps)

    def columns(self, wanted: range) -> Complexes:
        """Return some of the columns, in the bins."""
        found = np.zeros((len(wanted), len(self.axis.places)), complex)
        for first, own, columns in self.spans():
            for index in range(max(first, wanted.start), min(first + len(columns), wanted.stop)):
                found[index - wanted.start, own] = columns[index - first]
        return self.axis.back(found)


@dataclass(frozen=True)
class Blocks:
    """All the blocks of a fit. Only the first of the ``families`` may be complex.

    Each of the further ``columns`` has one of the ``column_labels``, one real coefficient among the
    ``sizes``, and a prior ``sd`` that is NaN for the default.
    """

    families: list[Family]
    column_labels: list[Label]
    columns: Complexes
    sizes: Floats
    sd: Floats

    @property
    def vector(self) -> Complexes:
        """All the coefficients: each family's, knot by knot, and then the sizes."""
        curves = (family.splines.coefficients.ravel() for family in self.families)
        return np.concatenate([*curves, self.sizes])

    def marks(self, wanted: Callable[[Label], bool]) -> Flags:
        """Mark the entries of the `vector` whose labels are wanted."""
        own = [np.tile([*map(wanted, f.labels)], len(f.splines.edges) + 2) for f in self.families]
        return np.concatenate([*own, [*map(wanted, self.column_labels)]]).astype(bool)

    def terms(self, root: Floats) -> Iterator[tuple[Label, Complexes]]:
        """Yield what each curve and each column adds to the target. ``root`` is as in `Design`."""
        for family in self.families:
            rows = Design(family, root).terms(family.splines.coefficients) / root
            yield from zip(family.labels, rows, strict=True)
        yield from zip(self.column_labels, self.sizes[:, None] * self.columns, strict=True)

    def without(self, signal: int) -> "Blocks":
        marked = [(f, np.array([k != signal for k, _ in f.labels])) for f in self.families]
        kept = np.array([label[0] != signal for label in self.column_labels], bool)
        families = [family.select(own) for family, own in marked if own.any()]
        labels = [label for label in self.column_labels if label[0] != signal]
        return Blocks(families, labels, self.columns[kept], self.sizes[kept], self.sd[kept])
