"""All 24 tilt-to-length coefficients, from X, Y and Z together."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from bayes_tm.arrays import Floats, Span, Spectrum
from bayes_tm.data import Recording
from bayes_tm.data.source import Source
from bayes_tm.engine.joint.model import JointModel
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.files import PathLike
from bayes_tm.inference.job.fit import run_joint
from bayes_tm.inference.job.options import Job
from bayes_tm.inference.results.several import Results
from bayes_tm.instruments.lisa.attenuation import witness_gains
from bayes_tm.instruments.lisa.combination import notches_of, through_tdi
from bayes_tm.instruments.lisa.constellation import Constellation
from bayes_tm.instruments.lisa.couplings import tilt_couplings
from bayes_tm.instruments.lisa.degeneracy import label
from bayes_tm.instruments.lisa.instrument_file import (
    read_lisainstrument,
    read_tilt_coefficients,
    read_tilt_noise,
)
from bayes_tm.instruments.lisa.nulls import Flattener
from bayes_tm.model import Signal
from bayes_tm.progress import stage, work
from bayes_tm.significance import statistics

CHANNELS, GENERATION = ("X", "Y", "Z"), 2

LOWEST = 3e-3
"""In Hz. Below this the test masses' noise is far above the tilts', and the sources are many."""

UNKNOWN = 0.01
"""In m/rad: the error of what the data leave open. That is four times what is expected in
flight."""

_MOSTLY_NOISE = 0.7
"""A combination in which sensing noise has this share cannot be corrected for it."""

_NAMED = 0.05
"""Smaller weights in a combination are left out of its name."""

_EXPECTED = ("degenerate-signals", "delay-at-bound", "residual-coherent")
"""One channel cannot tell all its signals apart; what all three cannot is named anew. And the
sensors' noise stays in the residual, which is therefore coherent with them at the arms' lags."""


@dataclass(frozen=True)
class TiltFit:
    """LISA's tilt-to-length coefficients, and the TDI channels without them.

    Attributes
    ----------
    amplitudes : dict of ndarray, shape (draws,)
        The 24 coefficients in m/rad, by the names of `tilt_couplings`. They are corrected for the
        angular sensors' noise, and are the ones to quote.
    undetermined : list of dict
        The weights of each combination that the jitter leaves open. Its draws are 10 mm/rad wide.
    before, cleaned : Recording
        X, Y and Z in m/s², as measured and less the couplings. They are cleaned with the
        amplitudes as fitted, which leave the least noise.
    results : Results
        The fit itself. Its targets, ``X_flat`` and so on, are filtered to level the nulls of TDI.
    warnings : list of FitWarning
    simulated : dict
        The coefficients that the file says it was made with, if it has one set.
    """

    amplitudes: dict[str, Floats]
    undetermined: list[dict[str, float]]
    before: Recording
    cleaned: Recording
    results: Results
    warnings: list[FitWarning]
    simulated: dict[str, float]

    def summary(self) -> str:
        """Return a table of the coefficients, with the warnings."""
        from bayes_tm.report.tilt import summary

        return summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayes-tm tilt --json`` prints."""
        return self.results.to_dict() | {
            "coefficients": {name: statistics(draws) for name, draws in self.amplitudes.items()},
            "undetermined": self.undetermined,
            "simulated": self.simulated,
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    def plot(self, fig: Any = None) -> Any:
        """Plot the channels before and after the subtraction, and the coefficients.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.tilt import plot_tilt

        return plot_tilt(self, fig)

    def write(self, folder: PathLike) -> None:
        """Write what ``bayes-tm tilt --out`` does.

        Parameters
        ----------
        folder : str or path
            The folder to write, which is made if need be.
        """
        from bayes_tm.report.tilt import write_folder

        write_folder(self, folder)

    def __repr__(self) -> str:
        return f"TiltFit({len(self.amplitudes)} coefficients, {len(self.warnings)} warnings)"


def fit_tilt(
    path: PathLike,
    band: Span | None = None,
    *,
    cutoff: float | None = None,
    exclude: Iterable[Span] = (),
    seed: int | None = None,
    progress: bool | None = None,
) -> TiltFit:
    """Fit all 24 tilt-to-length coefficients to second-generation X, Y and Z.

    Parameters
    ----------
    path : str or path
        A file from ``Instrument.export_hdf5`` of lisainstrument 2.3. NaN marks a gap.
    band : (float, float), optional
        In Hz. By default, from 3 mHz to the cutoff.
    cutoff : float, optional
        As for `read_lisainstrument`: by default a quarter of the sampling rate.
    exclude : list of (float, float)
        Spans of the file's time to leave out, in seconds.
    seed, progress
        As for `sample`.

    Returns
    -------
    TiltFit
    """
    with work(progress):
        with stage("forming X, Y and Z", show=progress):
            constellation = read_lisainstrument(path, cutoff)
            for span in exclude:
                constellation.recording = constellation.recording.exclude(*span)
            channels = _Channels(constellation, Source.of(path))
        band = (LOWEST, constellation.cutoff or 0.0) if band is None else band
        options = {"band": band, "notches": channels.notches, "max_delay": 0, "loop": "open"}
        job = Job.of(
            options | {"targets": channels.targets, "signals": channels.signals, "seed": seed}
        )
        fit = run_joint([channels.flat], job, None, progress)
        assert fit.model
        rng = np.random.default_rng(fit.seed)
        amplitudes, undetermined = channels.corrected(
            fit.model, fit.results, read_tilt_noise(path), rng
        )
    simulated: dict[str, float] = {}
    with suppress(InputError):
        simulated = read_tilt_coefficients(path)
    for result in fit.results.values():
        result.warnings[:] = [_without_hint(w) for w in result.warnings if w.code not in _EXPECTED]
    fit.results.config_text = None
    warnings = [*_undetermined_warning(undetermined), *fit.results.warnings]
    series = channels.cleaned({}), channels.cleaned(fit.results.amplitudes)
    return TiltFit(amplitudes, undetermined, *series, fit.results, warnings, simulated)


class _Channels:
    """X, Y and Z, and each coupling as it enters them. ``flat`` has them all, levelled."""

    def __init__(self, constellation: Constellation, source: Source) -> None:
        self._couplings, self._data = tilt_couplings(), constellation.recording
        self._light_times = constellation.arms.at(0.5)
        self._plain: dict[str, tuple[Floats, dict[str, Floats]]] = {}
        self._flatteners: list[Flattener] = []
        self.targets, self.notches = [f"{channel}_flat" for channel in CHANNELS], list[Span]()
        flat, units, entered = {}, {}, dict[str, dict[str, str]]()
        for channel, target in zip(CHANNELS, self.targets, strict=True):
            series, columns, _, flatten = through_tdi(
                constellation, self._couplings, channel, GENERATION
            )
            self._plain[channel] = series, columns
            self._flatteners.append(flatten)
            self.notches += notches_of(constellation, flatten)
            flat[target], units[target] = flatten(series), "m/s^2"
            for name, column in columns.items():
                own = entered.setdefault(name, {})[target] = f"{name} in {channel}"
                flat[own], units[own] = flatten(column), "rad/s^2"
        data = self._data
        self.flat = Recording(flat, data.fs, data.start, units, data.warnings, sources=[source])
        self.signals = [Signal(name, channels=own) for name, own in entered.items()]

    def cleaned(self, amplitudes: Mapping[str, Floats]) -> Recording:
        channels = {
            f"{channel} [m/s^2]": series
            - sum(amplitudes[name].mean() * v for name, v in columns.items() if name in amplitudes)
            for channel, (series, columns) in self._plain.items()
        }
        return Recording(channels, self._data.fs, self._data.start)

    def corrected(
        self,
        model: JointModel,
        results: Results,
        sensing: Mapping[str, Spectrum],
        rng: np.random.Generator,
    ) -> tuple[dict[str, Floats], list[dict[str, float]]]:
        """Return the draws times ``(F - N)⁻¹ F``, as `undo_attenuation` does; and what is open."""
        names, frequencies = [each.name for each in self._couplings], model.bins.frequencies
        places = [names.index(name) for name in model.names]
        total, noise = np.zeros((2, len(names), len(names)))
        total[np.ix_(places, places)] = model.products(model.signal_parts())
        gains = [
            witness_gains(self._couplings, frequencies, self._light_times, channel, GENERATION)
            * np.sqrt(flattener.gain(frequencies))
            for channel, flattener in zip(CHANNELS, self._flatteners, strict=True)
        ]
        for witness, psd in sensing.items():
            own = [k for k in places if self._couplings[k].witness == witness]
            parts = np.stack([one[own] for one in gains], axis=1) * np.sqrt(psd(frequencies))
            noise[np.ix_(own, own)] = model.products(parts)
        # A combination that is too faint to beat what was known before counts as noise too.
        faint = np.eye(len(names)) / (2 * UNKNOWN**2)
        shares, axes = scipy.linalg.eigh(noise + faint, total + faint)
        count, fitted = results.first.draws[..., 0].size if places else 1000, results.amplitudes
        draws = np.array([fitted.get(name, np.zeros(count)) for name in names])
        open_ = shares > _MOSTLY_NOISE
        along = np.linalg.solve(axes, draws)[~open_] / (1 - shares[~open_, None])
        basis = np.linalg.qr(axes[:, open_])[0]
        draws = axes[:, ~open_] @ along
        draws += basis @ (UNKNOWN * rng.standard_normal((open_.sum(), count)) - basis.T @ draws)
        return dict(zip(names, draws, strict=True)), _combinations(basis, names)


def _combinations(basis: Floats, names: list[str]) -> list[dict[str, float]]:
    """Return vectors that span the columns of a ``basis``, each with few coefficients in it."""
    if not basis.size:
        return []
    leaders = np.sort(scipy.linalg.qr(basis.T, pivoting=True)[2][: basis.shape[1]])
    return [
        {names[k]: round(float(row[k]), 2) for k in np.flatnonzero(np.abs(row) > _NAMED)}
        for row in np.linalg.solve(basis[leaders].T, basis.T)
    ]


def _undetermined_warning(found: list[dict[str, float]]) -> list[FitWarning]:
    if not found:
        return []
    message = (
        f"The jitter leaves {len(found)} combination{'s' * (len(found) > 1)} of the coefficients "
        f"undetermined: {'; '.join(map(label, found))}. There the angles do not move apart, or "
        f"move less than their sensors' noise. Each was given an error of {1e3 * UNKNOWN:g} "
        "mm/rad. The cleaned channels are not affected. A manoeuvre in those angles would "
        "measure them."
    )
    names = sorted({name for weights in found for name in weights})
    return [FitWarning("degenerate-signals", message, details={"signals": names})]


def _without_hint(warning: FitWarning) -> FitWarning:
    """This fit has no ``--auto``."""
    return replace(warning, message=warning.message.partition("  (--auto")[0])
