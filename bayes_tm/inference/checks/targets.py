"""psd-mismatch, residual-coherent and data-dropped, where only several targets show them.

Each target's own checks see neither what the targets share, nor anything that lies under the noise
which the joint fit takes out.
"""

from collections.abc import Container, Sequence

import numpy as np
from scipy.special import chdtrc

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.dsp.linalg import ROUNDING, Factor
from bayes_tm.engine.joint.levels import mixes
from bayes_tm.engine.joint.model import JointModel
from bayes_tm.engine.linear.score import Cells
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.model import Model
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.noise_level import worst_ratio
from bayes_tm.inference.checks.octaves import claimed_bands
from bayes_tm.inference.checks.residual_coherent import coherent_chance
from bayes_tm.noise.matrix import NoiseMatrix
from bayes_tm.significance import false_alarm

_SCATTER = 3
"""A given matrix may have been measured on as many bins. That is `KnownNoise.scatter` at one."""

_SLIGHT = 0.1
"""Mending may account for this share of what a coherence lacks."""


def matrix_mismatch(joint: JointModel) -> list[FitWarning]:
    """Compare the power of each mix with what the given matrix says, by octave and over all."""
    if not joint.known:
        return []
    size = len(joint.models)
    low, high = joint.spectra.limits.reshape(2, size**2, -1)[:, 0]
    power = joint.settled.moments.power(*joint.parameters.expand(joint.settled.point))
    power = power.reshape(size**2, -1) / (np.abs(mixes(size)) ** 2).sum(axis=1, keepdims=True)
    octaves = np.floor(np.log2(high))
    sums = np.vstack([octaves == np.unique(octaves)[:, None], np.ones(len(octaves))])
    counts = np.tile(sums @ joint.spectra.counts[: len(octaves)], size**2)
    ratios = (power @ sums.T).ravel() / counts
    if (worst := worst_ratio(ratios, GAMMA * counts / _SCATTER)) is None:
        return []
    bands = sums[worst % len(sums)] > 0
    band = [float(low[bands].min()), float(high[bands].max())]
    message = (
        f"The given noise matrix does not describe the residuals: from {band[0]:.3g} to "
        f"{band[1]:.3g} Hz, a mix of them has {ratios[worst]:.3g} times the power that it says. "
        "The error bars rest on that matrix. Use Phi or Lambda, which need none, or check its "
        "cross-spectra: entry (m, n) is the mean of R_m conj(R_n), and scipy.signal.csd gives the "
        "conjugate."
    )
    details = {"ratio": float(ratios[worst]), "band": band, "targets": _targets(joint)}
    return [FitWarning("psd-mismatch", message, details=details)]


def joint_misfits(joint: JointModel, named: Container[str | None]) -> list[FitWarning]:
    """Test each signal that no target's own checks have ``named``, under the measured matrix."""
    fit = _Apart(joint)
    differing = [name for name in fit.differing() if name not in named]
    coherent = [name for name in fit.coherent() if name not in named and name not in differing]
    findings = {
        name: f"The targets disagree on the amplitude or the delay of {name!r}, so the shared "
        "value describes none of them. Check its channels' units and signs, or give each target a "
        "signal of its own."
        for name in differing
    } | {
        name: f"Without the noise that the targets have in common, the residual is still coherent "
        f"with {name!r}. Its coupling is not what the model says, to the precision of the joint "
        "fit, and the errors do not allow for that. Narrow the band, or fit each target alone."
        for name in coherent
    }
    details = {"targets": _targets(joint)}
    return [FitWarning("residual-coherent", text, name, details) for name, text in findings.items()]


def mended_apart(models: Sequence[Model], matrices: Sequence[NoiseMatrix]) -> list[FitWarning]:
    """Each target has its own fills and weights, which hide what its noise has in common."""
    warnings = []
    for index, matrix in enumerate(matrices):
        each = [model.examined[index] for model in models]
        known = np.all([np.isfinite(one.equation.residual()) for one in each], axis=0)
        weights, real = known * np.swapaxes([*map(_kept, each)], 0, 1)
        powers = (weights**2).sum(axis=1) + TINY
        kept = (real @ real.T) ** 2 / np.outer(powers, powers)
        coherence = np.quantile(matrix.coherence, 0.9, axis=0)
        lowered = np.triu(coherence * (1 - kept) > _SLIGHT * kept * (1 - coherence), 1)
        if lowered.any():
            first, second = max(np.argwhere(lowered), key=lambda pair: coherence[tuple(pair)])
            names, most = [matrix.names[first], matrix.names[second]], float(kept[first, second])
            message = (
                f"The samples of {names[0]!r} and {names[1]!r} were filled in or weighted "
                f"separately{f' in recording {index + 1}' * (len(matrices) > 1)}, which lowers "
                f"their coherence by {100 * (1 - most):.2g} % of itself or more. Read the noise "
                "matrix's coherence as a lower limit, or leave those times out with --exclude."
            )
            details = {"what": "coherence", "kept": most, "targets": names, "recording": index}
            warnings.append(FitWarning("data-dropped", message, details=details))
    return warnings


def _kept(one: Examined) -> tuple[Floats, Floats]:
    """Return the weight on each sample of a residual, and the same with none on those made up."""
    weights = np.ones(len(one.original))
    if one.mending is None:
        return weights, weights
    if (own := one.mending.recording.treatment.weights) is not None:
        weights *= own
    return weights, weights * ~one.equation.made_of(one.mending.invented)


def _targets(joint: JointModel) -> list[str]:
    return [model.target for model in joint.models]


class _Apart:
    """The joint fit to first order, with each target's own copy of every parameter."""

    def __init__(self, joint: JointModel) -> None:
        self._joint, bins = joint, joint.bins
        pairs = zip(joint.models, joint.places, strict=True)
        self._values = [m.parameters.expand(joint.settled.point[places]) for m, places in pairs]
        self._left = bins.residuals(self._values)
        self._edges, self._weights = bins.weights(self._left)
        own = zip(joint.models, bins.whitened, self._values, strict=True)
        self._slopes = [spectra.slopes(*at, m.parameters.spread) for m, spectra, at in own]
        rows = list(enumerate(self._slopes))
        self._gram = np.block(
            [[(a.conj() * self._weights[m, n] @ b.T).real for n, b in rows] for m, a in rows]
        )
        pulls = self._weighted(self._left)
        self._pull = np.concatenate([(slopes.conj() @ pulls[m]).real for m, slopes in rows])

    def _weighted(self, residuals: Complexes) -> Complexes:
        return np.einsum("mnb,nb->mb", self._weights, residuals)

    def _step(self, directions: Floats) -> Floats:
        """Return the best step along some directions, which need not be independent."""
        gram = directions @ self._gram @ directions.T
        factor = Factor(gram + np.diag(ROUNDING * np.diag(gram)))
        return factor.solve(directions @ self._pull) @ directions

    def differing(self) -> list[str]:
        """Return the shared signals whose amplitude or delay would differ between the targets."""
        joint, places = self._joint, np.concatenate(self._joint.places)
        together = places == np.arange(len(joint.parameters))[:, None]
        shared, found = np.flatnonzero(together.sum(axis=1) > 1), []
        before = self._step(together) if len(shared) else 0.0
        for index in shared:
            freed = np.eye(len(places))[together[index]][1:]
            gain = (self._step(np.vstack([together, freed])) - before) @ self._pull
            if chdtrc(len(freed), max(2 * gain, 0)) * len(shared) < false_alarm("recording"):
                found.append(joint.names[joint.parameters.owners[index]])
        return list(dict.fromkeys(found))

    def coherent(self) -> list[str]:
        """Return the signals that would explain more with a gain of their own in each band."""
        joint, edges, found = self._joint, self._edges, []
        ends = np.cumsum([len(slopes) for slopes in self._slopes])
        steps = np.split(self._step(np.eye(ends[-1])), ends[:-1])
        left = self._left - [step @ rows for step, rows in zip(steps, self._slopes, strict=True)]
        frequencies, count = joint.bins.frequencies, sum(len(m.signals) for m in joint.models)
        octaves = np.unique(np.log2(frequencies[edges[1:] - 1]) // 1, return_inverse=True)[1]
        for m, pull in enumerate(self._weighted(left)):
            (amplitudes, nonlinear), root = self._values[m], np.sqrt(self._weights[m, m].real)
            for k, signal in enumerate(joint.models[m].signals):
                column = joint.bins.whitened[m].delayed(k, nonlinear) * root
                information = band_sums(np.abs([column, column * frequencies]) ** 2, edges)
                tested = claimed_bands(information[..., None], amplitudes[k])[:, 0]
                cells = Cells.of(column, pull / root, edges[:-1]).only(tested)
                if coherent_chance(cells, octaves) * count < false_alarm("band"):
                    found.append(signal.name)
        return list(dict.fromkeys(found))
