"""The noise that is left, as a fit and an applied calibration both give it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.data import Recording
from bayes_tm.errors import InputError
from bayes_tm.inference.results.changes import Changes
from bayes_tm.inference.results.description import Description
from bayes_tm.inference.results.events import Events, Glitch, Tone
from bayes_tm.inference.results.noise_analysis import SeriesAnalysis, spectrum_beyond
from bayes_tm.inference.results.noise_model import NoiseModel, fit_noise
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.noise.bands import NoiseCells, NoiseSpectrum, checked_bins
from bayes_tm.noise.budget import Budget
from bayes_tm.noise.coherence import Coherence
from bayes_tm.noise.formula import KNEE, checked_model
from bayes_tm.noise.projection import Projection
from bayes_tm.noise.spectrum import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")


class Measured:
    """The spectrum of a residual, and what the signals added to it.

    Methods that take a ``recording`` count from zero.
    """

    description: Description
    reporting: Reporting
    _findings: Any
    """Has the lists of a `NoiseAnalysis`, with ``series``, ``budgets`` and ``changes``."""
    _known: dict[Any, Any]
    _below: Callable[[Span], Spectrum] | None = None

    @property
    def recording_count(self) -> int:
        """The number of recordings."""
        return len(self._findings.noise)

    @property
    def has_projection(self) -> bool:
        """False for a result that an earlier release stored without one."""
        return bool(self._findings.projections)

    @property
    def events(self) -> Events:
        """The `glitches`, `trend` and `tones` together, each entry with its ``recording``."""
        found: Events = self._findings.events
        return found

    @property
    def glitches(self) -> list[Glitch]:
        """Each glitch that was fitted, with draws of its ``time``, ``decay`` and ``impulse``."""
        return self.events.glitches

    @property
    def trend(self) -> list[Floats]:
        """Draws of the coefficient of each power of t, from the first, recording after recording.

        The time t is in seconds from the recording's middle.
        """
        return [power.coefficient for power in self.events.trend]

    @property
    def tones(self) -> list[Tone]:
        """Each tone that was fitted, with draws of its ``amplitude`` and ``phase``."""
        return self.events.tones

    def band_means(self, recording: int = 0, bins: int | None = None) -> NoiseSpectrum:
        """Return the residual's ASD in bands 10 % wide or more, with its credible interval.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.
        bins : int, optional
            The least number of frequency bins in a band. By default, the ``noise_bins`` of
            `reported`, or else the fit's own 32.

        Returns
        -------
        NoiseSpectrum
        """
        noise: NoiseSpectrum = pick(self._findings.noise, recording)
        if (bins := self.reporting.noise_bins if bins is None else bins) is None:
            return noise
        return self._cells(recording).spectrum(noise.unit, checked_bins(bins))

    def spectrum(self, recording: int = 0) -> Spectrum:
        """Return the smooth posterior of the residual's PSD, with its lines.

        It gives the ASD at any frequency, the rms in any band and the Allan deviation, each with
        its interval. It can be the ``psd`` of a later fit.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        Spectrum
        """
        series, index = self.series(recording), recording % self.recording_count
        if index not in self._known:
            robust = self._findings.changes is not None
            found = (self._findings.spectra or None) and self._findings.spectra[index]
            found = found or self._from_series(series, index, robust)
            beyond = partial(spectrum_beyond, series, robust, self._below)
            self._known[index] = replace(found, beyond=beyond)
        spectrum: Spectrum = self._known[index]
        return spectrum

    def fit_noise(
        self,
        model: str | Callable[..., Any] = KNEE,
        recording: int = 0,
        priors: Mapping[str, Any] | None = None,
        sampler: str = "emcee",
    ) -> NoiseModel:
        """Fit a formula to the residual's PSD over the band, without its lines.

        Parameters
        ----------
        model : str or callable, default "white+power"
            A sum of ``white``, ``power`` (a free index), ``f^N`` (a fixed one) and ``lorentzian``.
            ``"white+power"`` is ``white^2 (1 + (knee / f)^index)``. Or your own
            ``function(f, **parameters)``, which gives the PSD at frequencies in Hz.
        recording : int, default 0
            Which recording, counted from 0.
        priors : mapping, optional
            For each of that function's parameters: bounds, a frozen `scipy.stats` distribution, or
            a number that fixes it. Positive bounds that are a factor of 100 or more apart give a
            prior that is flat in the logarithm.
        sampler : {"emcee", "dynesty"}, default "emcee"
            Both give the evidence.

        Returns
        -------
        NoiseModel
        """
        spectrum, rng = self.spectrum(recording), np.random.default_rng(self.description.seed)
        if callable(model) or priors is not None or not isinstance(sampler, str):
            return fit_noise(spectrum, model, priors, sampler, rng)
        key = checked_model(model), recording % self.recording_count, sampler
        if key not in self._known:
            self._known[key] = fit_noise(spectrum, model, None, sampler, rng)
        found: NoiseModel = self._known[key]
        return found

    def noise_models(self) -> list[NoiseModel]:
        """Return `fit_noise` of each formula that ``reported`` asked for, in each recording."""
        recordings = range(self.recording_count)
        return [self.fit_noise(name, k) for name in self.reporting.formulas for k in recordings]

    def projection(self, recording: int = 0) -> Projection:
        """Return what each signal adds in each band, with its share of the target's power there.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        Projection
        """
        return pick(self._kept(self._findings.projections, "projection"), recording)

    def coherence(self, recording: int = 0) -> Coherence:
        """Return the target's squared coherence with each signal, and with all of them.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        Coherence
        """
        return pick(self._kept(self._findings.coherences, "coherence"), recording)

    def series(self, recording: int = 0) -> Recording:
        """Return the channels ``target`` and ``residual``: before and after the subtraction.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        Recording
        """
        series: Recording = pick(self._findings.series, recording)
        return series

    def budget(self, recording: int = 0) -> Budget:
        """Return Welch spectra of the target, of each subtracted term and of the residual.

        They are over the whole run. After a robust fit with weights, the other spectra are not:
        they stand for the quieter times, and ``robust.noise_level`` has the factor between the two.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        Budget
        """
        budget: Budget = pick(self._findings.budgets, recording)
        return budget

    def calibration_error(self, recording: int = 0) -> Any:
        """Return the ASD that an applied calibration's errors may leave in each band.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        ndarray, shape (bands,), or None
            In the target's unit per √Hz. A fit applies no calibration, and gives None.
        """
        return None

    def plot_budget(self, recording: int = 0, ax: "Axes | None" = None) -> "Figure":
        """Plot the spectra of the target, of each subtracted term and of the residual.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.spectra import plot_budget

        return plot_budget(self, recording, ax)

    def plot_noise(self, recording: int = 0, ax: "Axes | None" = None) -> "Figure":
        """Plot the smooth spectrum with its 90 % credible band, and the band means.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.spectra import plot_noise

        return plot_noise(self, recording, ax)

    def plot_coherence(self, recording: int = 0, ax: "Axes | None" = None) -> "Figure":
        """Plot the coherence with the signals that matter most, and with all of them.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.spectra import plot_coherence

        return plot_coherence(self, recording, ax)

    def plot_allan(self, kind: str, recording: int = 0, ax: "Axes | None" = None) -> "Figure":
        """Plot the Allan deviation of the residual.

        Parameters
        ----------
        kind : {"phase", "frequency"}
            What the target is, as for `Spectrum.allan`.
        recording : int, default 0
            Which recording, counted from 0.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.spectra import plot_allan

        return plot_allan(self, kind, recording, ax)

    def plot_series(self, recording: int = 0, fig: "Figure | None" = None) -> "Figure":
        """Plot the target above the residual.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.series import plot_series

        return plot_series(self, recording, fig)

    @property
    def changes(self) -> Changes | None:
        """What a robust fit changed, or None. It is the same as ``robust``."""
        changes: Changes | None = self._findings.changes
        return changes

    def _check_reporting(self) -> None:
        if self.reporting.noise_bins:
            self._cells(0)
        for flag, frequencies in self.reporting.frequencies.items():
            for index in range(self.recording_count * bool(frequencies)):
                self.spectrum(index).check(frequencies, flag)

    def _from_series(self, series: Recording, index: int, robust: bool) -> Spectrum:
        """Earlier releases stored no smooth spectrum, but the cleaned series gives one."""
        about, means = self.description, self._findings.noise[index]
        band = about.band[0], min(about.band[1], means.high[-1])
        found = SeriesAnalysis(series, band, [(a, b) for a, b in about.notches], robust)
        found.means = means if self._findings.arrays else None
        return replace(found.spectra[0], unit=means.unit)

    def _stored_by(self) -> str:
        return "this result was stored by an earlier release"

    def _kept(self, found: list[T], what: str) -> list[T]:
        if not found:
            raise InputError(
                f"{self._stored_by()} without the signals' own bins, so it has no {what}. Fit the "
                "data again, or take budget(), which has each term's spectrum without errors."
            )
        return found

    def _cells(self, recording: int) -> NoiseCells:
        if not self._findings.cells:
            raise InputError(
                f"{self._stored_by()} with the band means in the fit's own bands only. Fit the "
                "data again, or take spectrum()."
            )
        cells: NoiseCells = pick(self._findings.cells, recording)
        return cells


def pick(items: list[T], index: int) -> T:
    if not isinstance(index, int | np.integer) or not -len(items) <= index < len(items):
        raise InputError(f"recording is {index!r}: this fit has {len(items)}, counted from 0.")
    return items[index]
