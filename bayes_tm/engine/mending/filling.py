"""Drawing the samples that are not known, given all that are.

The residual and each signal are autoregressions, so the unknown samples of all channels are
jointly normal, with a banded precision. A clipped sample is also known to lie beyond its rail.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.special import erfcx

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.data import Recording
from bayes_tm.data.faults.samples import glance
from bayes_tm.data.recording import replaced
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.autoregression import Whitened, joined_up, steadied, whitened
from bayes_tm.dsp.banded import Precision
from bayes_tm.dsp.unknowns import Kernel, Path, Relation, Unknowns
from bayes_tm.dsp.whitening import GOOD, whitening_taps
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.significance import DETECTED

_SEED = 0x6D656E64
"""The same data get the same fill, from numbers that no user's simulation shares."""

_FARTHEST, _NEAR = 32, 4
"""A related signal is looked for within so many lags, and so many about the best are used."""

_MATCHINGS = 3
"""Passes of moment matching for the clipped samples. Each draw goes on from the last one's."""

_AT_REST = 0.1
"""Fills that move by this share of the noise's power are as good as they will get."""

_MAX_SHORTFALL = 4.5
"""A sample that is expected this many errors short of its rail was sent there by a spike."""

_DAMPING = 0.7
"""Neighbours that are all matched at once overshoot."""


@dataclass(frozen=True)
class Holes:
    """One channel's unknown samples. Each lies beyond its rail on its side, unless that is 0."""

    places: Indices
    sides: Floats
    rails: Floats


def own_fill(series: Floats, wanted: Flags, passes: int = 2) -> Floats:
    """Return the series with the ``wanted`` samples at their mean, given its other samples."""
    if not wanted.any():
        return series
    filled, unknowns = joined_up(series, wanted), Unknowns({"": np.flatnonzero(wanted)}, {})
    for _ in range(passes):
        white = steadied(whitened(filled, whitening_taps(filled)))
        relations = [relation(white, [Path("", Kernel(np.ones(1)))])]
        loose = _loose(filled, white.known[wanted])
        precision = Precision(unknowns.normal_matrix(relations), loose)
        filled[wanted] -= precision.solve(unknowns.gradient(relations))
    return filled


def whitened_fully(series: Floats, weights: Floats | None = None) -> Whitened:
    taps = whitening_taps(series, 2 * GOOD, weights)
    return steadied(whitened(series, taps, weights), weights)


class Filler:
    """Draws the ``holes`` of one recording again and again, with the same random numbers.

    A draw then changes only as the fit and the spectra do, so that the rounds can settle.
    """

    def __init__(self, holes: Mapping[str, Holes], length: int) -> None:
        self.holes, self._noise = holes, {}
        self.scales = np.empty(0)
        for name, hole in holes.items():
            rng = np.random.default_rng([_SEED, length, *name.encode(errors="replace")])
            self._noise[name] = rng.standard_normal(length)[hole.places]
        self._sites = [{name: np.zeros(len(h.places)) for name, h in holes.items()} for _ in "ab"]

    def condition(self, recording: Recording, equation: Equation, weights: Floats | None) -> None:
        """Fit the autoregressions to the recording as it is filled, and find the holes' normal.

        It has the ``precision``, and lies ``to_mean`` from the present values. A draw lies
        ``scatter`` from that. ``noise`` is the whitened residual, and ``scales`` are the standard
        deviations of all the innovations.
        """
        paths = [path for name in self.holes for path in equation.local_paths(name, recording)]
        self._kernels = {name: equation.kernel(name) for name in self.holes}
        shifts = {name: kernel.peak for name, kernel in self._kernels.items()}
        self.unknowns = unknowns = Unknowns({n: h.places for n, h in self.holes.items()}, shifts)
        residual = equation.residual(recording)
        self.white = whitened_fully(residual, weights)
        own = self._signals(recording, equation)
        self.noise = relation(self.white, paths, weights)
        relations = [self.noise, *(given for given, _ in own.values())]
        self.scales = np.array([1 / max(r.weights.max(), 1e-300) for r in relations])
        opening = _opening(residual, self.white, paths, weights)
        relations += [opening, *(alone for _, alone in own.values())]
        loose = {}
        for name, hole in self.holes.items():
            rows = np.clip(hole.places + shifts[name], 0, len(recording) - 1)
            held = self.noise.weights[rows] + opening.weights[rows] > 0
            held |= sum(one.weights[hole.places] for one in own.get(name, ())) > 0
            loose[name] = _loose(recording[name], held)
        band, gradient = unknowns.normal_matrix(relations), unknowns.gradient(relations)
        band[:, 0] += unknowns.joined(loose)
        self.precision, self.to_mean = self._bounded(recording, band, gradient)
        self.scatter = self.precision.colour(unknowns.joined(self._noise))

    @property
    def at_rest(self) -> bool:
        """Whether a new draw would leave the residual much as it is. Rails creep, so never do."""
        power = self.power(self.unknowns.parted(self.to_mean + self.scatter))
        railed = any(hole.sides.any() for hole in self.holes.values())
        return bool(power < _AT_REST * len(self.unknowns)) and not railed

    def power(self, moves: Mapping[str, Floats]) -> float:
        """Return about what moving each channel's holes does to the residual, in unit noise."""
        taps = {name: self._kernels[name].then(self.white.taps).taps for name in moves}
        return float(
            sum(v @ v * (taps[k] @ taps[k]) for k, v in moves.items()) / self.scales[0] ** 2
        )

    def moved(self, recording: Recording, step: Floats) -> Recording:
        channels = {}
        for name, part in self.unknowns.parted(step).items():
            channels[name] = recording[name].copy()
            channels[name][self.holes[name].places] += part
        return replaced(recording, channels)

    def _signals(self, recording: Recording, equation: Equation) -> dict[str, list[Relation]]:
        """Return each holed signal's relation given those before it, and its own where they lack.

        The references come first. Drawn without them, a signal's fills would bias its gain.
        """
        signals = sorted(equation.references + equation.channels[1:], key=self.holes.__contains__)
        if not any(name in self.holes for name in signals):
            return {}
        whites: dict[str, Whitened] = {}
        relations = {}
        for name in signals:
            white = whitened_fully(recording[name])
            if name in self.holes:
                given, own = (given_others(name, white, others) for others in (whites, {}))
                relations[name] = [given, _only(own, given.weights == 0)]
            whites[name] = white
        return relations

    def _bounded(
        self, recording: Recording, band: Floats, gradient: Floats
    ) -> tuple[Precision, Floats]:
        """Stand in for each rail by the normal factor that gives the same mean and variance.

        This is expectation propagation. Without rails it is one solve.
        """
        join = self.unknowns.joined
        sides = join({name: hole.sides for name, hole in self.holes.items()})
        if not sides.any():
            precision = Precision(band)
            return precision, -precision.solve(gradient)
        # Everything is measured from the rails.
        now = join({name: recording[name][h.places] - h.rails for name, h in self.holes.items()})
        stiffness, pull = (join(site) for site in self._sites)
        for count in range(_MATCHINGS + 1):
            precision = Precision(band, stiffness)
            step = precision.solve(pull - stiffness * now - gradient)
            if count == _MATCHINGS:
                break
            variance = precision.variances()
            rest = np.maximum(1 / variance - stiffness, 1e-6 / variance)
            centre = ((now + step) / variance - pull) / rest
            depth = sides * centre * np.sqrt(rest)
            bounded = (sides != 0) & (depth > -_MAX_SHORTFALL)
            depth = np.clip(depth, -_MAX_SHORTFALL, 30.0)
            hazard = np.sqrt(2 / np.pi) / erfcx(-depth / np.sqrt(2))
            narrowed, mean = 1 - hazard * (hazard + depth), centre + sides * hazard / np.sqrt(rest)
            stiffness = bounded * (stiffness + _DAMPING * (rest / narrowed - rest - stiffness))
            pull = bounded * (pull + _DAMPING * ((mean / narrowed - centre) * rest - pull))
        self._sites = [self.unknowns.parted(site) for site in (stiffness, pull)]
        return precision, step


def relation(white: Whitened, paths: Sequence[Path], weights: Floats | None = None) -> Relation:
    """Scale a whitened series to unit variance. ``paths`` lead to it before the whitening."""
    scaled = white.known * (1.0 if weights is None else weights)
    output = white.output * scaled
    size = np.sqrt(output @ output / max(int(white.known.sum()), 1)) or np.inf
    output /= size
    scaled /= size
    return Relation(output, scaled, [path.then(white.taps) for path in paths])


def given_others(name: str, white: Whitened, others: Mapping[str, Whitened]) -> Relation:
    """Return a signal's relation, less what the innovations of related signals predict of it.

    Left out, the fills would part signals that go together, and bias their gains.
    """
    length = len(white.output)
    size = scipy.fft.next_fast_len(length + _FARTHEST, True)
    lags = np.arange(-_FARTHEST, _FARTHEST + 1)
    spectrum = long_fft.rfft(white.output, size) if others else 0.0
    firsts, columns, known = {}, [], white.known.copy()
    for other, theirs in others.items():
        cross = long_fft.irfft(spectrum * long_fft.rfft(theirs.output, size).conj(), size)
        match = np.abs(cross[lags % size])
        norm = np.linalg.norm(theirs.output)
        if match.max() > DETECTED * np.linalg.norm(white.output) * norm / np.sqrt(length):
            firsts[other] = first = int(lags[match.argmax()]) - _NEAR
            shifts = [Kernel(np.ones(1), lag) for lag in range(first, first + 2 * _NEAR + 1)]
            columns += [shift.spread(theirs.output) / norm for shift in shifts]
            known &= np.all([shifts[k].spread(theirs.known * 1.0) for k in (0, -1)], axis=0)
    paths = [Path(name, Kernel(white.taps))]
    output = white.output * known
    if columns:
        design = np.array(columns) * known
        sizes = np.linalg.lstsq(design @ design.T, design @ output, rcond=1e-10)[0]
        output = output - sizes @ design
        filters = sizes.reshape(len(firsts), -1)
        for (other, first), taps in zip(firsts.items(), filters, strict=True):
            norm = np.linalg.norm(others[other].output)
            paths.append(Path(other, Kernel(-taps / norm, first).then(others[other].taps)))
    return relation(Whitened(np.ones(1), output, known), paths)


def _opening(
    series: Floats, white: Whitened, paths: Sequence[Path], weights: Floats | None
) -> Relation:
    """Return the backward AR equations for the first p samples of each stretch."""
    backward = None if weights is None else weights[::-1]
    _, output, known = steadied(whitened(series[::-1], white.taps, backward), backward)
    early = [path.then(np.ones(1), 1 - len(white.taps)) for path in paths]
    whole = relation(Whitened(white.taps[::-1], output[::-1], known[::-1]), early, weights)
    return _only(whole, ~white.known)


def _only(whole: Relation, kept: Flags) -> Relation:
    return Relation(whole.output * kept, whole.weights * kept, whole.paths)


def _loose(series: Floats, held: Flags) -> Floats:
    """Return a precision for the unknowns at a stretch's ends that no relation has ``held``."""
    if held.all():
        return np.zeros(len(held))
    return ~held / (np.mean(glance(np.diff(series)) ** 2) or np.inf)
