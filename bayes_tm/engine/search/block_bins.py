"""From the blocks that terms describe to columns in a round's bins, and back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.fourier import TAPER
from bayes_tm.engine.linear.designs import Blocks, Family, Label, Splines
from bayes_tm.engine.linear.knots import frequency_edges, time_edges
from bayes_tm.engine.spectra.axes import FrequencyAxis
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.blocks import Columns, FrequencySpline, TimeSpline
from bayes_tm.model.coupling import Term

Owned = list[tuple[int | None, Any]]
"""Blocks, each with its signal."""


def owned(terms: Sequence[Term], form: type) -> Owned:
    return [(k, b) for k, term in enumerate(terms) for b in term.blocks if isinstance(b, form)]


def steady_blocks(
    transformer: Transformer, terms: Sequence[Term], nuisances: Sequence[Columns]
) -> Blocks:
    """Return the splines in frequency and the plain columns."""
    spectra, families = transformer.spectra, []
    if curves := owned(terms, FrequencySpline):
        axis = FrequencyAxis(spectra.frequencies, transformer.oversampling)
        signals, fewest = [k or 0 for k, _ in curves], len(curves) * axis.oversampling
        # A curve that starts afresh gives up the knots, which may have been spent on its misfit.
        fresh = any(block.edges is None for _, block in curves)
        edges = frequency_edges(axis.places, fewest) if fresh else curves[0][1].edges
        slips = np.array([transformer.slip_of(k, spectra.centre[k]) for k in signals]) / -2j / np.pi
        rows, scale = spectra.values[np.add(signals, 1)], 1 / (TAPER * transformer.duration)
        start = _together(curves, edges, complex)
        families.append(Family(_labels(curves), axis, rows, start, slips, scale))
    plain = [*owned(terms, Columns), *((None, block) for block in nuisances)]
    columns = [transformer.bins_of(block.series, owner is not None) for owner, block in plain]
    sd = [np.nan * block.coefficients if block.sd is None else block.sd for _, block in plain]
    labels = [(owner, block.key) for owner, block in plain for _ in block.coefficients]
    sizes = np.concatenate([[], *(block.coefficients for _, block in plain)])
    stacked = np.vstack([spectra.values[:0], *columns])
    return Blocks(families, labels, stacked, sizes, np.concatenate([[], *sd]))


def time_families(
    transformer: Transformer, terms: Sequence[Term], units: dict[int, Complexes]
) -> list[Family]:
    """Return a family for each recording. ``units`` has each signal's term at unit amplitude."""
    families, turn = [], -2j * np.pi * transformer.spectra.frequencies
    for recording in sorted({block.recording for _, block in owned(terms, TimeSpline)}):
        axis, rows, gains = transformer.time_axes[recording], [], []
        curves: Any = [pair for pair in owned(terms, TimeSpline) if pair[1].recording == recording]
        for signal, block in curves:
            term, delays = terms[signal].during(recording), block.moves == "delay"
            rows.append(units[signal] * (turn if delays else 1.0))
            level = term.coupling.track(term.values, "amplitude", axis.places)
            gains.append(level if delays else np.ones(len(level)))
        if len(edges := curves[0][1].edges) == 2:
            edges = time_edges(edges[-1], len(axis.places), len(curves))
        start = _together(curves, edges, float)
        sd, labels = np.array([block.sd for _, block in curves]), _labels(curves)
        families.append(Family(labels, axis, np.array(rows), start, gains=np.array(gains), sd=sd))
    return families


def _labels(curves: Owned) -> list[Label]:
    return [(owner, block.key) for owner, block in curves]


def _together(curves: Owned, edges: Floats, dtype: type) -> Splines:
    """Put the curves on these edges, side by side."""
    coefficients: Complexes = np.zeros((len(edges) + 2, len(curves)), dtype)
    stiffness = np.full((len(edges), len(curves)), np.nan)
    for column, (_, block) in enumerate(curves):
        if block.edges is not None:
            known = np.nan * block.edges if block.stiffness is None else block.stiffness
            own = Splines(block.edges, block.coefficients[:, None], known[:, None]).on(edges)
            coefficients[:, [column]], stiffness[:, [column]] = own.coefficients, own.stiffness
    return Splines(edges, coefficients, stiffness)


def solved(block: Any, owner: int | None, blocks: Blocks) -> Any:
    """Return a block with its part of a solution."""
    label = (owner, block.key)
    if isinstance(block, Columns):
        return replace(block, coefficients=blocks.vector[blocks.marks(label.__eq__)].real)
    family = [f for f in blocks.families if label in f.labels][getattr(block, "recording", 0)]
    edges, coefficients, stiffness = vars(family.splines).values()
    own = family.labels.index(label)
    curve = {"coefficients": coefficients[:, own], "stiffness": stiffness[:, own]}
    return replace(block, edges=edges, **curve)
