"""The outcome of a fit."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats, Span, altered
from bayes_tm.data import Recording
from bayes_tm.engine.lines import Line
from bayes_tm.errors import FitWarning, InputError, Remedy, Trial
from bayes_tm.files import PathLike, digest, same_file, user_path
from bayes_tm.inference.checks.octaves import Octaves
from bayes_tm.inference.results import storage
from bayes_tm.inference.results.analysis import Analysis, Findings
from bayes_tm.inference.results.changes import Changes
from bayes_tm.inference.results.description import Description
from bayes_tm.inference.results.estimate import Estimate, estimates
from bayes_tm.inference.results.json_record import json_record
from bayes_tm.inference.results.measured import Measured, pick
from bayes_tm.inference.results.plateau import Plateau
from bayes_tm.inference.results.provenance import Provenance
from bayes_tm.inference.results.relevance import Relevance
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.inference.results.response import Response, across_band, response, to_fir, to_zpk
from bayes_tm.inference.results.track import Track, track
from bayes_tm.inference.sampling.run import Run
from bayes_tm.noise.bands import NoiseSpectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Draws(dict[str, Floats]):
    def __missing__(self, name: str) -> Floats:
        raise KeyError(
            f"{name!r} is not a signal with one amplitude and delay; those are {list(self)}. For "
            "a smooth coupling, see result.response(name) and result.plateau(name)."
        )


class Result(Measured):
    """Posterior draws, and the noise that is left, as `fit`, `sample` and `load` return them.

    Start with `summary`, and read `warnings` before quoting a value.

    Attributes
    ----------
    amplitudes, delays : dict of str to ndarray, shape (draws,)
        By signal, in target units per signal unit and in seconds. Entries with the same index
        belong to one draw. A smooth coupling has neither: see `response`.
    parameters : dict of str to dict
        By signal, the draws of its filter's frequencies (Hz) and Qs.
    couplings : dict
        By signal, all that was fitted. For a `Linear` coupling, ``draws["coefficients"]`` has the
        gains of its filters, of shape (draws, filters).
    names : list of str
        The free parameters.
    draws : ndarray, shape (chains, steps, len(names))
    diagnostics : Diagnostics
        How far the sampler converged: ``ess``, ``r_hat``, ``evaluations`` and ``converged``.
    log_evidence : Evidence or None
        The ``value`` and ``error`` of ln Z, if the sampler was dynesty.
    """

    def __init__(
        self,
        description: Description,
        run: Run,
        findings: Analysis | Findings,
        origin: Provenance,
        reporting: Reporting | None = None,
    ) -> None:
        self.origin, self.reporting = origin, reporting or Reporting()
        self._known = {}
        self.description, self._run = description, run
        self._findings: Analysis | Findings = findings
        self.names, self.draws = description.parameters, run.draws
        self.diagnostics, self.log_evidence = run.diagnostics, run.log_evidence
        self.couplings = estimates(description, np.concatenate(run.draws), findings.arrays)
        self.amplitudes, self.delays = (
            _Draws({name: e.draws[key] for name, e in self.couplings.items() if key in e.draws})
            for key in ("amplitude", "delay")
        )
        shapes = zip(self.couplings.items(), description.shapes, strict=True)
        self.parameters = {name: {k: e.draws[k] for k in shape} for (name, e), shape in shapes}
        self.config_text: Callable[[PathLike], str] | None = None
        """Gives the ``fit.toml`` for a folder, if this result is fresh from `fit`."""
        self._loaded: dict[Path, str | None] = {}

    @property
    def warnings(self) -> list[FitWarning]:
        """The reasons to doubt this result. Read them before quoting it."""
        return self._findings.warnings

    @property
    def remedies(self) -> list[Remedy]:
        """What ``auto`` changed, in order, with the reason and the effect on the noise."""
        return list(self.origin.remedies)

    @property
    def trials(self) -> list[Trial]:
        """Each model that ``auto`` judged, in order. It is empty if the first passed its checks."""
        return list(self.origin.trials)

    @property
    def relevance(self) -> dict[str, Relevance]:
        """For each signal, the Bayes factor against leaving it out, and the noise it removes."""
        return self._findings.relevance

    @property
    def robust(self) -> Changes | None:
        """What a robust fit changed, and the noise level against time. None for a plain fit."""
        return self._findings.changes

    @property
    def provenance(self) -> dict[str, Any]:
        """The release, each input's name and digest, the settings, and each recording's size."""
        keys, asked = ("noise_bins", "noise_model"), ("at", "rms", "allan")
        chosen = {k: v for k, v in vars(self.reporting).items() if k in keys or (k in asked and v)}
        return self.origin.to_dict(self.description, **chosen)

    def reported(
        self,
        noise_bins: int | None = None,
        noise_model: str | Sequence[str] | None = None,
        figure_format: str = "png",
        inputs: Iterable[PathLike] = (),
        at: Sequence[float] = (),
        rms: Sequence[Span] = (),
        allan: str | None = None,
    ) -> "Result":
        """Return the same fit, with other choices of what is reported.

        `noise`, the summary, the JSON, the plots, `write` and `save` follow these choices.

        Parameters
        ----------
        noise_bins : int, optional
            The least number of frequency bins in a band of the noise; 32 by default.
        noise_model : str or list of str, optional
            Formulas to fit and report, as `fit_noise` takes them.
        figure_format : {"png", "pdf", "svg"}, default "png"
            A vector format is written beside the PNG files.
        inputs : list of str or path, optional
            Further files that the fit rests on, such as a table of the PSD. They are listed in the
            provenance, and never written over.
        at : list of float, optional
            Frequencies at which to quote the ASD, in Hz.
        rms : list of (float, float), optional
            Bands over which to quote the rms, in Hz.
        allan : {"phase", "frequency"}, optional
            Report the Allan deviation, for a target of this kind.

        Returns
        -------
        Result
        """
        reporting = Reporting(noise_bins, noise_model, figure_format, at, rms, allan)
        other = altered(self, reporting=reporting, origin=self.origin.with_inputs(inputs))
        other._check_reporting()
        return other

    def noise(self, recording: int = 0, bins: int | None = None) -> NoiseSpectrum:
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
        return self.band_means(recording, bins)

    def residual(self, recording: int = 0) -> Recording:
        """Return the target less every signal at the best fit, as a channel named as the target.

        It is NaN in gaps, and within about 32 samples of them and of the ends. Outside the
        fitted band nothing says that the couplings hold, so the subtraction may add noise there.
        For that reason a signal that the fit did not detect is left in if taking it out would
        add over 1 % to the variance. It is NaN too wherever a robust fit filled a sample in.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        Recording
        """
        series, target = self.series(recording), self.description.target
        channels, units = {target: series["residual"]}, {target: series.units["residual"]}
        return Recording(channels, series.fs, series.start, units, clock=series.clock)

    def response(self, signal: str, frequencies: ArrayLike | None = None) -> Response:
        """Return the transfer function ``H(f)`` from a signal to the target, for any coupling.

        Parameters
        ----------
        signal : str
            The signal's name.
        frequencies : array_like, shape (n,), optional
            In Hz. By default, points across the band that are close enough to follow it.

        Returns
        -------
        Response
        """
        estimate = self._coupling(signal)
        if frequencies is None:
            return across_band(estimate, self.description.band)
        return response(estimate, frequencies)

    def track(self, signal: str, recording: int = 0) -> Track:
        """Return a signal's amplitude and delay against time, and its clock's rate.

        Parameters
        ----------
        signal : str
            The signal's name.
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        Track
        """
        if not ((estimate := self._coupling(signal)).coupling.scaled or estimate.moving):
            raise InputError(f"{signal!r} has no one amplitude or delay to track. See response().")
        series = self.series(recording)
        return track(estimate.during(recording), series)

    def own_noise(self, recording: int = 0) -> NoiseSpectrum:
        """Return the target's own spectrum, without the signals' noise. It needs references.

        It is NaN in bands where it may be zero. In a closed loop it means nothing: use `noise`.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        NoiseSpectrum
        """
        if not self._findings.own_noise:
            raise InputError(
                "the target's own noise can be told from the signals' only with a second witness "
                "of their source: fit with references=[...] (--references)."
            )
        return pick(self._findings.own_noise, recording)

    def plateau(self, signal: str) -> Plateau | None:
        """Return where a smooth coupling is one gain and one delay, and is best measured.

        Parameters
        ----------
        signal : str
            The signal's name.

        Returns
        -------
        Plateau or None
            That ``band`` in Hz, with the ``amplitude``, the ``delay`` and their errors. None if
            there is no such band, or the coupling is not smooth.
        """
        self._coupling(signal)
        return self._findings.plateaus.get(signal)

    def to_zpk(self, signal: str) -> Any:
        """Return a gain or a pole-zero coupling at the best fit, in SciPy's form.

        Parameters
        ----------
        signal : str
            The signal's name.

        Returns
        -------
        scipy.signal.ZerosPolesGain
            A continuous system, with its roots in rad/s. It has no delay: take that from
            ``delays``.
        """
        return to_zpk(signal, self._coupling(signal))

    def to_fir(self, signal: str, fs: float) -> tuple[Floats, int]:
        """Return any coupling at the best fit as an FIR filter.

        Parameters
        ----------
        signal : str
            The signal's name.
        fs : float
            The rate of the samples that it will filter, in Hz.

        Returns
        -------
        taps : ndarray, shape (n,)
        lag : int
            The signal's term is ``scipy.signal.lfilter(taps, 1, series)``, moved ``lag`` samples
            later.
        """
        return to_fir(self._coupling(signal), fs, self.description.band[0])

    def lines(self) -> list[Line]:
        """Return each line that the target shares with a signal, with its own gain and phase."""
        return self._findings.lines

    def octaves(self) -> Octaves:
        """Return each signal's amplitude and delay, fitted anew in each octave."""
        return self._findings.octaves

    def summary(self) -> str:
        """Return a table of the estimates, with the noise, the diagnostics and the warnings."""
        from bayes_tm.report.tables.summary import summary

        return summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayes-tm fit --json`` prints."""
        return json_record(self, self._findings)

    def to_arviz(self) -> Any:
        """Return the draws as the installed ArviZ likes them, in a ``posterior`` group.

        dynesty's draws are resampled, so ArviZ overrates their effective number. Go by
        ``diagnostics.ess``.
        """
        return storage.as_arviz(storage.posterior_group(self.description, self._run))

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `load` reads back whole, and that ArviZ opens.

        Parameters
        ----------
        path : str or path
            A file that is there is replaced, unless it is an input of this fit.
        """
        storage.write(self._spared(path), self._parts)

    def _spared(self, path: PathLike) -> Path:
        file = user_path(path)
        for source in self.origin.inputs:
            if any(same_file(file, place) for place in source.copies(file.parent)):
                raise InputError(f"{str(file)!r} is an input of this fit. Name another file.")
        return file

    @property
    def _parts(self) -> storage.Parts:
        return self.description, self._run, self._findings, self.origin, self.reporting

    def plot_corner(
        self, signals: list[str] | None = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the posterior of the free parameters, singly and in pairs.

        Contours hold 50 and 90 % of the draws. Where peaks are too fine for contours, the draws are
        shown as dots.

        Parameters
        ----------
        signals : list of str, optional
            The signals to show. By default, the four that matter most.
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.posterior import plot_corner

        return plot_corner(self, signals, fig)

    def plot_trace(self, signals: list[str] | None = None, fig: "Figure | None" = None) -> "Figure":
        """Plot three of the chains, step by step.

        Parameters
        ----------
        signals : list of str, optional
            The signals to show. By default, the four that matter most.
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.posterior import plot_trace

        return plot_trace(self, signals, fig)

    def plot_octaves(
        self, signals: list[str] | None = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot each signal's amplitude and delay, octave by octave, against the fit.

        Parameters
        ----------
        signals : list of str, optional
            The signals to show. By default, the four that matter most.
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.octaves import plot_octaves

        return plot_octaves(self, signals, fig)

    def plot_response(
        self, signals: list[str] | None = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the magnitude and the phase of each coupling, with their 90 % credible bands.

        Parameters
        ----------
        signals : list of str, optional
            By default, up to four of those with a filter, or of all if none has one.
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.response import plot_response

        return plot_response(self, signals, fig)

    def plot_track(self, signals: list[str] | None = None, fig: "Figure | None" = None) -> "Figure":
        """Plot the amplitude and the delay of each drifting signal against time.

        Parameters
        ----------
        signals : list of str, optional
            By default, up to four of those that drift, or of all if none does.
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.track import plot_track

        return plot_track(self, signals, fig)

    def write(self, folder: PathLike) -> None:
        """Write what ``bayes-tm fit --out`` does: ``report.html``, the tables and the plots.

        An earlier fit's files are replaced. Any other file in the way is kept under another name,
        with a warning. No input is written over, nor the file that this result was loaded from.

        Parameters
        ----------
        folder : str or path
            The folder to write, which is made if need be.
        """
        from bayes_tm.report.folders.fit import write_result

        write_result(self, folder, self._loaded)

    def _repr_html_(self) -> str:
        from bayes_tm.report.pages.fit import notebook_view

        return notebook_view(self)

    def __repr__(self) -> str:
        about, state = self.description, "" if self.diagnostics.converged else ", not converged"
        return f"Result({about.target!r} from {about.signals}, {about.statistic}{state})"

    def _stored_by(self) -> str:
        return f"this result was stored by release {self.origin.release}"

    def _coupling(self, signal: str) -> Estimate:
        if signal not in self.couplings:
            raise InputError(
                f"{signal!r} is not a signal of this fit: choose from {list(self.couplings)}."
            )
        return self.couplings[signal]


def load(path: PathLike) -> Any:
    """Read what `Result.save` or `Results.save` wrote, with this release or any earlier one.

    Parameters
    ----------
    path : str or path
        The file, such as the ``posterior.nc`` of ``--out``.

    Returns
    -------
    Result, or Results for a fit of several targets
    """
    from bayes_tm.inference.results.several import unpacked

    found, file = storage.read(path, unpacked), user_path(path).absolute()
    found._loaded = {file: digest(file)}
    return found


def folder_writer(
    path: PathLike, recordings: int, inputs: Iterable[PathLike], several: bool = False
) -> Callable[[Any], None]:
    """Refuse a folder now, or return what will write a coming result there."""
    from bayes_tm.report.folders.contents import FIT
    from bayes_tm.report.folders.destination import Destination
    from bayes_tm.report.folders.fit import write_fit
    from bayes_tm.report.folders.several import write_several

    folder = Destination(path, FIT, recordings, inputs)
    write: Any = write_several if several else write_fit
    return lambda result: write(result, folder, result.to_dict())
