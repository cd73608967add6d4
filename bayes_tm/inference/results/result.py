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
    """Posterior draws, and the noise that is left.

    ``amplitudes`` and ``delays`` map each signal to a one-dimensional array of draws, in the
    user's units and in seconds; entries with the same index belong to one draw.
    ``parameters`` maps each to the draws of its shape's frequencies and Qs. ``draws`` has
    the free parameters, ``names``, with shape (chains, steps, parameters). ``diagnostics`` says
    how far the sampler converged, and ``log_evidence`` is set by dynesty. Methods that take a
    ``recording`` count from zero.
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
        """Each model that ``auto`` judged, in order. None, if the first passed its checks."""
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
        """Return the same fit, to be reported as the flags of these names ask.

        `noise`, the summary, the JSON, the plots, `write` and `save` follow. ``inputs`` are further
        files that the fit rests on, such as a table of the PSD, to be listed and spared.
        """
        reporting = Reporting(noise_bins, noise_model, figure_format, at, rms, allan)
        other = altered(self, reporting=reporting, origin=self.origin.with_inputs(inputs))
        other._check_reporting()
        return other

    def noise(self, recording: int = 0, bins: int | None = None) -> NoiseSpectrum:
        """Return the spectrum of the residual, with its credible band.

        Bands are 10 % wide, and hold at least so many ``bins``: by default 32, as the fit's do.
        """
        return self.band_means(recording, bins)

    def residual(self, recording: int = 0) -> Recording:
        """Return the target less every signal at the best fit, as a channel named as the target.

        It is NaN in gaps, and within about 32 samples of them and of the ends. Outside the
        fitted band nothing says that the couplings hold, so the subtraction may add noise there.
        For that reason a signal that the fit did not detect is left in if taking it out would
        add over 1 % to the variance. It is NaN too wherever a robust fit filled a sample in.
        """
        series, target = self.series(recording), self.description.target
        channels, units = {target: series["residual"]}, {target: series.units["residual"]}
        return Recording(channels, series.fs, series.start, units, clock=series.clock)

    def response(self, signal: str, frequencies: ArrayLike | None = None) -> Response:
        """Return ``H(f)`` of any coupling; by default across the band, at points that follow it."""
        estimate = self._coupling(signal)
        if frequencies is None:
            return across_band(estimate, self.description.band)
        return response(estimate, frequencies)

    def track(self, signal: str, recording: int = 0) -> Track:
        """Return a signal's amplitude and delay against time, and its clock's rate."""
        if not ((estimate := self._coupling(signal)).coupling.scaled or estimate.moving):
            raise InputError(f"{signal!r} has no one amplitude or delay to track. See response().")
        series = self.series(recording)
        return track(estimate.during(recording), series)

    def own_noise(self, recording: int = 0) -> NoiseSpectrum:
        """Return the target's own spectrum, without the signals' noise. It needs references.

        It is NaN in bands where it may be zero. In a closed loop it means nothing: use `noise`.
        """
        if not self._findings.own_noise:
            raise InputError(
                "the target's own noise can be told from the signals' only with a second witness "
                "of their source: fit with references=[...] (--references)."
            )
        return pick(self._findings.own_noise, recording)

    def plateau(self, signal: str) -> Plateau | None:
        """Return where a smooth coupling is one gain and one delay, and is best measured."""
        self._coupling(signal)
        return self._findings.plateaus.get(signal)

    def to_zpk(self, signal: str) -> Any:
        """Return a gain or a shape at the best fit, as a continuous `scipy.signal.ZerosPolesGain`.

        That form has no delay: take it from ``delays``.
        """
        return to_zpk(signal, self._coupling(signal))

    def to_fir(self, signal: str, fs: float) -> tuple[Floats, int]:
        """Return ``(taps, lag)`` of any coupling at the best fit, for samples at ``fs`` Hz.

        The term is ``scipy.signal.lfilter(taps, 1, series)``, moved ``lag`` samples later.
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
        from bayes_tm.report.summary import summary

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
        """Write a NetCDF file that `load` reads back whole, and that ArviZ opens."""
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
        """Plot the free parameters in pairs; by default, of the four signals that matter most."""
        from bayes_tm.report.posterior_plots import plot_corner

        return plot_corner(self, signals, fig)

    def plot_trace(self, signals: list[str] | None = None, fig: "Figure | None" = None) -> "Figure":
        """Plot a few chains, step by step."""
        from bayes_tm.report.posterior_plots import plot_trace

        return plot_trace(self, signals, fig)

    def plot_octaves(
        self, signals: list[str] | None = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot each signal's amplitude and delay, octave by octave, against the fit."""
        from bayes_tm.report.octave_plot import plot_octaves

        return plot_octaves(self, signals, fig)

    def plot_response(
        self, signals: list[str] | None = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the magnitude and the phase of each coupling, with their 90 % credible bands."""
        from bayes_tm.report.response_plot import plot_response

        return plot_response(self, signals, fig)

    def plot_track(self, signals: list[str] | None = None, fig: "Figure | None" = None) -> "Figure":
        """Plot the amplitude and the delay of each drifting signal against time."""
        from bayes_tm.report.track_plot import plot_track

        return plot_track(self, signals, fig)

    def write(self, folder: PathLike) -> None:
        """Write what ``bayes-tm fit --out`` does: ``report.html``, the tables and the plots.

        An earlier fit's files are replaced. Any other file in the way is kept under another name,
        with a warning. No input is written over, nor the file that this result was loaded from.
        """
        from bayes_tm.report.folder import write_result

        write_result(self, folder, self._loaded)

    def _repr_html_(self) -> str:
        from bayes_tm.report.page import notebook_view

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
    from bayes_tm.report.contents import FIT
    from bayes_tm.report.destination import Destination
    from bayes_tm.report.folder import write_fit
    from bayes_tm.report.several import write_several

    folder = Destination(path, FIT, recordings, inputs)
    write: Any = write_several if several else write_fit
    return lambda result: write(result, folder, result.to_dict())
