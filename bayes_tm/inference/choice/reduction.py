"""The simplest form that a fitted curve allows: a small fit to the curve's own posterior."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.linear.score import jointly
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.inference.checks.bounds import VAGUE
from bayes_tm.model.couplings import PolesZeros
from bayes_tm.significance import DETECTED, EARNED

_CYCLES, _PER_CYCLE = 4, 16
"""A form's delay is sought so many typical cycles from the curve's lag, in so many steps each."""

_SAMPLES, _MOST_STEPS = 32, 2000
"""It is also sought within so many samples, in no more steps than these either way."""

_PARTS = 8
"""A form is averaged over so many parts of each span, as the measured gain is over its bins."""


@dataclass(frozen=True)
class Form:
    """A ``coupling`` by name, its ``delay``, and the ``lead`` that it should have over its curve.

    ``gains`` are its values at the curve's frequencies, and ``snr`` is the curve's.
    """

    coupling: str
    delay: float
    lead: float
    gains: Complexes
    snr: float


@dataclass(frozen=True)
class Curve:
    """A signal's measured ``gains``, less its ``lag``, with the ``information`` on each.

    That is what the other curves leave. The fitted curve misses the gains by the log-likelihood
    ``misfit``, and has so much ``freedom``.
    """

    frequencies: Floats
    gains: Complexes
    information: Floats
    lag: float
    misfit: float
    freedom: float
    nodes: Floats
    weights: Floats
    """Each gain is a mean over some frequencies, of shape (spans, parts), with these weights."""

    @property
    def snr(self) -> float:
        """The signal-to-noise ratio of what only this signal explains, less what chance gives."""
        explained = self.information @ np.abs(self.gains) ** 2 - self.misfit - self.freedom / 2
        return float(np.sqrt(2 * max(explained, 0.0)))


def forms(fit: SettledFit, names: Collection[str], slack: float) -> dict[str, Form]:
    """Return the simplest form of each named curve, if it loses under ``slack`` to that curve.

    The faintest go first, and the others are then judged with those held. So of two signals that
    can stand in for one another, only one gives up its curve.
    """
    curves, covariance = _curves(fit)
    fs, found = min(experiment.fs for experiment in fit.experiments), {}
    offsets = np.zeros(covariance.shape[:2], complex)
    waiting = {k: fit.names[s] for k, s in enumerate(fit.unscaled) if fit.names[s] in names}

    def now(k: int) -> Curve:
        information = 1 / np.maximum(covariance[:, k, k].real, TINY)
        return replace(curves[k], gains=curves[k].gains + offsets[:, k], information=information)

    while waiting:
        name = waiting.pop(own := min(waiting, key=lambda k: now(k).snr))
        if (form := _simplest(curve := now(own), fs)).lead > -slack:
            following = covariance[:, :, own] * curve.information[:, None]
            offsets += following * (form.gains - curve.gains)[:, None]
            covariance = covariance - following[:, :, None] * covariance[:, None, own]
            found[name] = form
    return found


def _curves(fit: SettledFit) -> tuple[list[Curve], Complexes]:
    """Give all the curves a gain of their own in each span, and return those gains' covariance."""
    assert fit.blocks is not None
    solution, signals = fit.blocks.solution, fit.unscaled
    design, order = solution.designs[0], np.argsort(fit.spectra.frequencies, kind="stable")
    rows = (fit.spectra.values[np.add(signals, 1)] * fit.root)[:, order]
    left, places = (fit.residual * fit.root)[order], fit.spectra.frequencies[order]
    spans = [slice(*pair) for pair in pairwise(np.unique(design.limits))]
    grams = np.array([rows[:, own] @ rows[:, own].conj().T for own in spans])
    extra, inverse = jointly(grams, np.array([rows[:, own] @ left[own].conj() for own in spans]))
    found = []
    for column, signal in enumerate(signals):
        term, power = fit.terms[signal], np.abs(rows[column]) ** 2 + TINY
        cuts = np.unique(design.limits)
        cuts = (cuts[:-1, None] + np.diff(cuts)[:, None] * np.arange(_PARTS) // _PARTS).ravel()
        weights, moments = np.add.reduceat([power, power * places], cuts, axis=1)
        nodes = (moments / weights).reshape(-1, _PARTS).clip(places[0], places[-1])
        weights = (weights * (np.diff(cuts, append=len(places)) > 0)).reshape(nodes.shape)
        weights /= weights.sum(axis=1, keepdims=True)
        unwound = term.response(nodes.ravel()) * np.exp(2j * np.pi * nodes.ravel() * term.lag)
        middles = (weights * nodes).sum(axis=1)
        gains = (weights * unwound.reshape(nodes.shape)).sum(axis=1) + extra[:, column]
        information = 1 / np.abs(inverse[:, column, column])
        own = solution.blocks.marks((signal, "coefficients").__eq__)
        figures = information @ np.abs(extra[:, column]) ** 2, solution.freedom[own].sum()
        found.append(Curve(middles, gains, information, term.lag, *figures, nodes, weights))
    return found, inverse.conj()


def _simplest(curve: Curve, fs: float) -> Form:
    """Return the form with the best score. Each parameter beyond a gain's must earn its place."""
    best = _fitted(curve, None, fs)
    assert best is not None
    if curve.snr < DETECTED:
        return best
    # No form can gain more over the curve than its freedom, and chance.
    for name in PolesZeros.names() if best.lead < curve.freedom / 2 - EARNED else ():
        found = _fitted(curve, PolesZeros(name), fs)
        best = found if found and found.lead > best.lead else best
    return best


def _fitted(curve: Curve, shape: PolesZeros | None, fs: float) -> Form | None:
    """Return None for a shape that the band does not show: it is no finding, and slow to sample."""
    from scipy.optimize import least_squares

    f, root = curve.frequencies, np.sqrt(curve.information)
    seen, band = curve.gains * root, (f[0], f[-1])
    snr_squared = np.abs(seen) ** 2
    logs = shape.matched(f, np.abs(curve.gains), snr_squared, band) if shape else np.empty(0)
    cycle = (
        np.average(f**2, weights=np.maximum(snr_squared - 1, 0) ** 2 / (1 + snr_squared) + TINY)
        ** -0.5
    )

    def column(values: Floats) -> Complexes:
        nodes = curve.nodes.ravel()
        form = np.exp(-2j * np.pi * cycle * values[0] * nodes)
        form = form * shape.shape(values[1:], nodes) if shape else form
        return root * (curve.weights * form.reshape(-1, _PARTS)).sum(axis=1)

    def misfit(values: Floats) -> Floats:
        own = column(values)
        return (seen - own * np.vdot(own, seen).real / (np.vdot(own, own).real + TINY)).view(float)

    steps = min(int(_PER_CYCLE * max(_CYCLES, _SAMPLES / fs / cycle)), _MOST_STEPS)
    turns = np.arange(-steps, steps + 1) / _PER_CYCLE
    match = np.exp(2j * np.pi * cycle * np.outer(turns, f)) @ (seen * column(np.r_[0, logs]).conj())
    # A slow signal matches about as well a half cycle away, so the nearest peak is preferred.
    explained = match.real**2 / (np.linalg.norm(column(np.r_[0, logs])) ** 2 + TINY)
    start = np.r_[turns[np.argmax(explained - np.abs(turns))], logs]
    limits = np.r_[np.inf, np.full(len(logs), 5.0)]
    found = least_squares(misfit, start, bounds=(start - limits, start + limits), max_nfev=40)
    if shape:
        errors = np.sqrt(np.diag(Factor(2 * found.jac.T @ found.jac).inverse()))[1:]
        if not f[0] < np.exp(found.x[1]) < f[-1] or not errors.max() < VAGUE:
            return None
    lead = curve.misfit - 2 * found.cost + curve.freedom - 2 - EARNED * len(logs)
    gains = curve.gains - misfit(found.x).view(complex) / root
    name, delay = shape.name if shape else "gain", curve.lag + cycle * found.x[0]
    return Form(name, delay, float(lead), gains, curve.snr)
