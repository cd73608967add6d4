"""What a calibration makes of a recording, with its uncertainty in every interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, Span
from bayes_tm.data import Recording
from bayes_tm.dsp.bands import band_sums, subdivided
from bayes_tm.engine.linear.posterior import BlockPosterior
from bayes_tm.engine.model import Model
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.results.changes import Changes, changes_of, joined_changes
from bayes_tm.inference.results.description import Description
from bayes_tm.inference.results.estimate import Estimate
from bayes_tm.inference.results.events import Events
from bayes_tm.inference.results.measured import Measured, pick
from bayes_tm.inference.results.noise_analysis import DRAWS, NoiseAnalysis
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.noise.bands import DIVIDED, NoiseSpectrum
from bayes_tm.noise.budget import Budget, budget
from bayes_tm.noise.lines import bin_floor
from bayes_tm.noise.spectrum import Spectrum

_CELLS = 8
"""A narrow band's terms follow the draws in so many parts, over which a draw's error is steady."""


class Applied(NoiseAnalysis):
    """A ``model`` with fixed couplings, whose terms are scaled by each draw of the ``couplings``.

    ``error`` is the mean power of that change in each cell, and ``white_error`` the same in each
    band after whitening. ``fit`` has each draw's nearest amplitude and delay.
    """

    def __init__(
        self, model: Model, couplings: dict[str, Estimate], series: Recording, seed: int
    ) -> None:
        self.couplings, self.series, self.seed = couplings, [series], seed
        self.changes = changes_of(model.examined)
        spectra, (amplitudes, delays) = model.spectra, model.parameters.expand(np.empty(0))
        self.fit = SettledFit(model, model.residual_power, amplitudes[None], delays[None])
        self._edges = subdivided(spectra.edges, np.where(spectra.counts < DIVIDED, DIVIDED, _CELLS))
        self._bands = np.searchsorted(self._edges, spectra.edges)
        places = band_sums(spectra.frequencies, self._edges) / np.diff(self._edges)
        changes = np.zeros((len(places), DRAWS, len(amplitudes)), complex)
        for signal in range(len(amplitudes)):
            changes[..., signal] = self.ratios(signal, places).T - 1
        residual, rows = self.fit.residual, self._beyond_blocks(amplitudes)
        self._power, self.error, white = np.zeros((DRAWS, len(places))), *np.zeros((2, len(places)))
        own = np.zeros((len(amplitudes), len(places)))
        for cell, (start, stop) in enumerate(pairwise(self._edges.tolist())):
            terms, change = rows[:, start:stop], changes[cell]
            coloured, left = terms.conj() * spectra.colour[start:stop], residual[start:stop]
            gram = terms.conj() @ terms.T
            added = ((change.conj() @ (coloured @ terms.T)) * change).real.sum(axis=1)
            self._power[:, cell] = added - 2 * (change.conj() @ (coloured @ left)).real
            self.error[cell] = added.mean()
            white[cell] = np.vdot(change, change @ gram.T).real / DRAWS
            own[:, cell] = gram.diagonal().real
        best = band_sums(
            (np.abs(residual) ** 2 + bin_floor(self.fit)) * spectra.colour, self._edges
        )
        self._power = np.maximum(self._power + best, 0.0) + TINY
        self.white_error = band_sums(white, self._bands)
        shares, omega = own * np.repeat(self.fit.weights, np.diff(self._bands)), 2 * np.pi * places
        gains = np.einsum("sc,cds->ds", shares, changes.real) / (shares.sum(axis=1) + TINY)
        lags = np.einsum("sc,cds->ds", shares * omega, changes.imag) / (shares @ omega**2 + TINY)
        self._gains = gains
        self.fit = SettledFit(model, model.residual_power, amplitudes * (1 + gains), delays - lags)

    def _beyond_blocks(self, amplitudes: Floats) -> Complexes:
        """Return each term, less what the glitches and the tones would take of an error in it."""
        terms = amplitudes[:, None] * self.fit.spectra.values[1 : len(amplitudes) + 1]
        if self.fit.blocks is None:
            return terms
        solution = self.fit.blocks.solution
        columns = solution.blocks.columns
        self._giving = solution.inverse @ (columns.conj() * solution.weights @ terms.T).real
        return terms - self._giving.T @ columns

    def block_draws(self, posterior: BlockPosterior) -> Complexes:
        draws = super().block_draws(posterior)
        return draws - np.resize(self._gains @ self._giving.T, draws.shape)

    @cached_property
    def power(self) -> Floats:
        return band_sums(self._power, self._bands)

    def by_bin(self, bands: Flags) -> Floats:
        return self._power[:, np.repeat(bands, np.diff(self._bands))]

    def error_asd(self, noise: NoiseSpectrum) -> Floats:
        """Return the ASD that the calibration's errors may leave, in the bands of ``noise``."""
        frequencies = self.fit.spectra.frequencies
        firsts = np.searchsorted(frequencies[self._edges[:-1]], noise.low)
        edges = np.r_[firsts, len(self.error)]
        return np.sqrt(band_sums(self.error, edges) / np.diff(self._edges[edges]).clip(1))

    @cached_property
    def budgets(self) -> list[Budget]:
        (one,) = self.fit.model.examined
        return [budget(one.equation, one.equation.residual())]


@dataclass(frozen=True)
class Measurement(Measured):
    """What a calibration makes of a recording.

    The intervals of ``noise``, `spectrum`, `fit_noise` and `projection` include the calibration's
    uncertainty.

    Attributes
    ----------
    residual : Recording
        The calibrated series, at the calibration's best fit.
    noise : NoiseSpectrum
        Its ASD in bands.
    calibration_asd : ndarray, shape (bands,)
        The ASD that the calibration's errors are expected to leave in each band of ``noise``.
    warnings : list of FitWarning
        The reasons to doubt the measurement, with those of the calibration.
    robust : Changes or None
        What a robust operator changed.
    """

    residual: Recording
    noise: NoiseSpectrum
    calibration_asd: Floats
    warnings: list[FitWarning]
    robust: Changes | None = None
    description: Description = field(default=None, repr=False)  # type: ignore[assignment]
    reporting: Reporting = field(default=Reporting(), repr=False)
    _findings: Any = field(default=None, repr=False)
    _known: dict[Any, Any] = field(default_factory=dict, repr=False)
    _below: Callable[[Span], Spectrum] | None = field(default=None, repr=False)

    def reported(
        self,
        noise_bins: int | None = None,
        noise_model: str | Sequence[str] | None = None,
        figure_format: str = "png",
        at: Sequence[float] = (),
        rms: Sequence[Span] = (),
        allan: str | None = None,
    ) -> "Measurement":
        """Return the same measurement, with other choices of what is reported.

        Parameters
        ----------
        noise_bins : int, optional
            The least number of frequency bins in a band of the noise; 32 by default.
        noise_model : str or list of str, optional
            Formulas to fit and report, as `fit_noise` takes them.
        figure_format : {"png", "pdf", "svg"}, default "png"
            A vector format is written beside the PNG files.
        at : list of float, optional
            Frequencies at which to quote the ASD, in Hz.
        rms : list of (float, float), optional
            Bands over which to quote the rms, in Hz.
        allan : {"phase", "frequency"}, optional
            Report the Allan deviation, for a target of this kind.

        Returns
        -------
        Measurement
        """
        other = replace(
            self, reporting=Reporting(noise_bins, noise_model, figure_format, at, rms, allan)
        )
        other._check_reporting()
        return replace(other, noise=other.band_means(), calibration_asd=other.calibration_error())

    def calibration_error(self, recording: int = 0) -> Floats:
        error: Floats = self._findings.error_asd(self.band_means(recording))
        return error

    def columns(self) -> dict[str, Floats]:
        """Return the spectrum as a table, with one row per band."""
        return self.noise.columns() | {"calibration_asd": self.calibration_asd}


class Measurements(Measured):
    """Those of several recordings by one calibration, to be reported together."""

    def __init__(self, parts: Sequence[Measurement]) -> None:
        self.parts, self._known, self._findings = list(parts), {}, _Together(parts)
        self.description, self.reporting = parts[0].description, parts[0].reporting
        shared = [w for w in parts[0].warnings if all(w in one.warnings for one in parts)]
        self.warnings = shared + [
            replace(warning, message=f"Recording {number}: {warning.message}")
            for number, one in enumerate(parts, start=1)
            for warning in one.warnings
            if warning not in shared
        ]
        """Those that all recordings share come once, and the others say whose they are."""

    def calibration_error(self, recording: int = 0) -> Floats:
        return pick(self.parts, recording).calibration_asd

    def spectrum(self, recording: int = 0) -> Spectrum:
        return pick(self.parts, recording).spectrum()


class _Together:
    def __init__(self, parts: Sequence[Measurement]) -> None:
        self._parts, self.changes = parts, joined_changes([one.robust for one in parts])

    @cached_property
    def events(self) -> Events:
        found = Events()
        for index, one in enumerate(self._parts):
            for kind, own in vars(one.events).items():
                getattr(found, kind).extend(replace(entry, recording=index) for entry in own)
        return found

    def __getattr__(self, name: str) -> list[Any]:
        return [item for one in self._parts for item in getattr(one._findings, name)]
