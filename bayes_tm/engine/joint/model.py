"""The models of several targets as one, whose noises are correlated."""

import hashlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats, Indices
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.joint.bins import CommonBins, needs_one_filter
from bayes_tm.engine.joint.levels import MatrixLevels, inverse_root, mixes
from bayes_tm.engine.joint.mixes import MixedMoments, MixedSpectra
from bayes_tm.engine.model import Model
from bayes_tm.engine.search.exchanges import exchanges
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.modes import MARGIN, Modes
from bayes_tm.engine.search.settle import CHANCE_STEP, TOLERATED_BIAS, Peak, Start
from bayes_tm.engine.search.wide_scan import search_window
from bayes_tm.engine.spectra.noise_levels import KnownLevels
from bayes_tm.errors import InputError
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.priors import Prior
from bayes_tm.model.signals import Signal
from bayes_tm.progress import stage

Matrix = Callable[[Floats, int], Complexes]
"""Gives the cross-spectra at a recording's frequencies, of shape (targets, targets, bins)."""

_MOST_ROUNDS = 6

SINGULAR = 1e-12
"""An eigenvalue of the coherences that is this small is rounding."""


class JointModel(Model):
    """``models`` of one target each, in which the ``shared`` signals have one amplitude and delay.

    ``places[m]`` has the joint parameter for each of a model's own. A ``known`` matrix is for L and
    F. The models may have no blocks but nuisances, which are held at their best fit.
    """

    @stage("joining the targets")
    def __init__(
        self, models: Sequence[Model], shared: Collection[str], known: Matrix | None = None
    ) -> None:
        self.models, self.known, first = list(models), known, models[0]
        self.band, self.notches, self.references = first.band, first.notches, []
        signals, self._rows = _merged(models, shared)
        self.names = [signal.name.partition(": ")[2] for signal in signals]
        """Each signal's, as its own targets know it."""
        self.parameters, self.places = _parameters(models, signals, self._rows)
        point = self._start()
        point, centre, maximiser = self._climbed(point, self._centre(point), one_filter=False)
        # Only at the joint peak is the quietest mix free of the signals.
        if needs_one_filter(self.bins, models, [point[places] for places in self.places]):
            point, centre, maximiser = self._climbed(point, centre, one_filter=True)
        nothing: Any = None
        start, modes = Start(point, centre, [], []), self._modes(maximiser, point)
        self.settled = Peak(nothing, maximiser.moments, self.parameters, point, modes, [], start)

    def _climbed(
        self, point: Floats, centre: Floats, one_filter: bool
    ) -> tuple[Floats, Floats, Maximiser]:
        """Make the bins, and find their peak. Also return its centre, and what found it."""
        self.bins = self._common(point, centre, one_filter)
        for _ in range(_MOST_ROUNDS):
            maximiser = self._mixed(point, centre)
            before, point = maximiser.value(point), maximiser.maximise(point)
            if (gain := maximiser.value(point) - before) < CHANCE_STEP + len(point):
                break
            if self.parameters.shapes or 2 * gain * self.bins.slip**2 > TOLERATED_BIAS**2:
                seen = ~maximiser.faint_delays(point)
                centre = self.parameters.expand(np.where(seen, point, self._point_of(centre)))[1]
                self.bins = self._common(point, centre, one_filter)
        else:
            maximiser = self._mixed(point, centre)
        return point, centre, maximiser

    @property
    def digest(self) -> str:  # type: ignore[override]
        digests = "".join(model.digest for model in self.models).encode()
        return hashlib.sha256(digests + self._roots.tobytes() * bool(self.known)).hexdigest()

    def products(self, target_parts: Complexes) -> Floats:
        """Return the real inner products of some spectra, under the noise at the best fit.

        They are given as recorded, with the shape (spectra, targets, bins).
        """
        roots = np.repeat(self._roots, np.diff(self._edges), axis=0).transpose(1, 2, 0)
        white = np.einsum("ijb,sjb->sib", roots, target_parts / np.sqrt(self.bins.colours))
        white = white.reshape(len(white), -1)
        return (white @ white.conj().T).real

    def signal_parts(self) -> Complexes:
        """Return each signal's spectrum at its centre, as `products` takes them."""
        parts = np.zeros((len(self.parameters.signals), *self.bins.colours.shape), complex)
        for target, rows in enumerate(self._rows):
            parts[rows, target] = self.bins.rows[target][1 : len(rows) + 1]
        return parts * np.sqrt(self.bins.colours)

    def _start(self) -> Floats:
        """Take each parameter from the target that measures it best."""
        point, least = np.zeros(len(self.parameters)), np.full(len(self.parameters), np.inf)
        for model, places in zip(self.models, self.places, strict=True):
            errors = np.diag(model.residual_power.covariance)
            better = errors < least[places]
            point[places[better]], least[places[better]] = (
                model.settled.point[better],
                errors[better],
            )
        return point

    def _centre(self, point: Floats) -> Floats:
        """A delay stays where its own spectra were centred, unless several targets have it."""
        centre, uses = self.parameters.expand(point)[1], np.bincount(np.concatenate(self.places))
        for model, places, rows in zip(self.models, self.places, self._rows, strict=True):
            own = places[model.parameters.delays]
            for members in (
                m for m, k in zip(model.parameters.groups, own, strict=True) if uses[k] == 1
            ):
                centre[rows[members]] = model.spectra.centre[members]
        return centre

    def _point_of(self, nonlinear: Floats) -> Floats:
        spread = self.parameters.spread[:, len(self.parameters.signals) :]
        return spread @ nonlinear / spread.sum(axis=1).clip(1)

    def _common(self, point: Floats, centre: Floats, one_filter: bool) -> CommonBins:
        pairs, centred = list(zip(self.models, self.places, strict=True)), self._point_of(centre)
        centres = [model.parameters.expand(centred[places])[1] for model, places in pairs]
        bins = CommonBins(self.models, [point[places] for _, places in pairs], centres, one_filter)
        if self.known:
            spans = enumerate(zip(bins.ends[:-1], bins.ends[1:], strict=True))
            given = np.concatenate([self.known(bins.frequencies[a:b], k) for k, (a, b) in spans], 2)
            bins.recolour(np.einsum("mmb->mb", given).real)
            self._given = given / np.sqrt(bins.colours[:, None] * bins.colours)
        return bins

    def _mixed(self, point: Floats, centre: Floats) -> Maximiser:
        """Whiten across the targets for their residuals at a point, and sum the mixes."""
        bins, parameters, size = self.bins, self.parameters, len(self.models)
        pairs = zip(self.models, self.places, strict=True)
        left = bins.residuals([model.parameters.expand(point[places]) for model, places in pairs])
        matrices = self._given if self.known else left[:, None] * left.conj()
        refuse_singular(band_sums(matrices, bins.edges), [model.target for model in self.models])
        self._edges = edges = bins.followed(matrices, bool(self.known))
        counts = np.diff(edges)
        means = band_sums(matrices, edges) / counts
        means[np.diag_indices(size)] *= 1 + SINGULAR
        self._roots = inverse_root(means).transpose(2, 0, 1)
        amplitudes, nonlinear = parameters.expand(point)
        reference = np.where((centre == nonlinear)[: len(amplitudes)], amplitudes, 0.0)
        values, parts, slipping = self._parts(reference)
        owners = np.tile(np.searchsorted(bins.ends, edges[:-1], "right") - 1, size**2)
        layout = np.ones(edges[-1]), np.r_[0, np.cumsum(np.tile(counts, size**2))], owners, centre
        mixing = mixes(size) @ self._roots
        own = parameters.shapes, bins.fraction, slipping
        self.spectra = MixedSpectra(
            bins.frequencies, values, *layout, *own, parts=parts, mixing=mixing
        )
        targets = band_sums(np.abs([rows[0] for rows in bins.rows]) ** 2, edges) + TINY
        scales = np.log(targets * np.einsum("bmm->mb", self._roots).real ** 2).sum(axis=0)
        averages = GAMMA * bins.fraction * counts
        free = MatrixLevels(size, averages, float(averages @ scales))
        self.levels = KnownLevels(bins.fraction) if self.known else free  # type: ignore[assignment]
        moments = MixedMoments(self.spectra, reference, search_window(self.spectra, parameters))
        return Maximiser(moments, self.levels, parameters)

    def _parts(self, reference: Floats) -> tuple[Complexes, Indices, tuple[int, ...]]:
        """Return the ``values``, the ``parts`` and the ``slipping`` of the `MixedSpectra`."""
        own = list(zip(self._rows, self.bins.spectra, self.bins.rows, strict=True))
        slipping = sorted({int(rows[k]) for rows, spectra, _ in own for k in spectra.slipping})
        values, parts = [], []
        for target, (rows, spectra, bins) in enumerate(own):
            values += [bins[0] - reference[rows] @ bins[1 : len(rows) + 1], *bins[1:]]
            slips = [len(reference) + slipping.index(rows[k]) for k in spectra.slipping]
            parts += [(target, row + 1) for row in (-1, *rows, *slips)]
        return np.array(values), np.array(parts), tuple(slipping)

    def _modes(self, maximiser: Maximiser, point: Floats) -> Modes:
        """A delay keeps the doubt that any of its targets has."""
        flags, first = np.zeros((2, len(point)), bool), self.parameters.delays
        for model, places in zip(self.models, self.places, strict=True):
            modes = model.settled.modes
            flags[:, places[model.parameters.delays]] |= [modes.ambiguous, modes.contested]
        least = maximiser.value(point) - MARGIN
        rivals = [peak for peak in exchanges(maximiser, point) if maximiser.value(peak) > least]
        return Modes(flags[0, first], flags[1, first], {}, rivals, None)


def refuse_singular(matrices: Complexes, names: Sequence[str]) -> None:
    """Name the targets of which one is an exact mix of the others, in most of some ``matrices``."""
    sizes = np.sqrt(np.einsum("mmb->mb", matrices).real) + TINY**0.5
    values, axes = np.linalg.eigh((matrices / sizes / sizes[:, None]).transpose(2, 0, 1))
    if np.median(values[:, 0]) < SINGULAR:
        shares = np.median(np.abs(axes[:, :, 0]), axis=0)
        *others, last = (repr(n) for n, share in zip(names, shares, strict=True) if share > 1e-4)
        raise InputError(
            f"the noise matrix is singular: the noise of {last} is "
            f"{'exactly a mix of that of ' + ' and '.join(others) if others else 'zero'}, so it "
            f"adds nothing. Leave {last} out of the targets."
        )


def _merged(models: Sequence[Model], shared: Collection[str]) -> tuple[list[Signal], list[Indices]]:
    """Return the signals of all the models, and for each model the places of its own among them."""
    signals, rows = dict[str, Signal](), []
    for number, model in enumerate(models):
        names = {
            s.name: f"{'all' if s.name in shared else number}: {s.name}" for s in model.signals
        }
        for own in model.signals:
            delay = names[own.delay] if isinstance(own.delay, str) else own.delay
            signals.setdefault(names[own.name], replace(own, name=names[own.name], delay=delay))
        rows.append(np.array([list(signals).index(name) for name in names.values()], int))
    return list(signals.values()), rows


def _parameters(
    models: Sequence[Model], signals: list[Signal], rows: list[Indices]
) -> tuple[Parameters, list[Indices]]:
    """Each prior is the widest that any of the targets has for it."""
    joint, places = Parameters(signals, models[0].max_delay, models[0].band), []
    priors: dict[int, Prior] = {}
    for model, own_rows in zip(models, rows, strict=True):
        own = model.parameters
        pairs = zip(own.names, own_rows[own.owners], strict=True)
        names = [f"{name.partition('[')[0]}[{joint.signals[row]}]" for name, row in pairs]
        places.append(np.array([joint.names.index(name) for name in names], int))
        for place, prior in zip(places[-1].tolist(), own.priors, strict=True):
            priors[place] = max(priors.get(place, prior), prior, key=lambda one: one.sd)
    joint.priors = [priors[place] for place in range(len(joint))]
    return joint, places
