"""A known noise spectrum, in any of the forms that a user may have it."""

from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.bands import interpolate
from bayes_tm.engine.model import Model
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.errors import InputError
from bayes_tm.model.channels import has_channel
from bayes_tm.phrases import rounded_down, rounded_up

_FORMS = (
    "a function of frequency, a table (frequencies, values), a number or a noise-only Recording"
)


def required(psd: Any) -> Any:
    if psd is None:
        raise InputError(f"this statistic needs a psd: {_FORMS}. Lambda and Phi need none.")
    return psd


class KnownNoise:
    """``weights`` turn the power in each of the model's bins into ``|R_k|^2 / S(f_k)``.

    ``scatter`` is the variance that a measured spectrum adds to each band's ratio of residual
    to ``S``, as a multiple of the residual's own.
    """

    def __init__(self, model: Model, psd: Any) -> None:
        spectra, count = model.spectra, len(model.experiments)
        if isinstance(psd, list | tuple) and _as_table(psd) is None:
            if len(psd) != count:
                raise InputError(
                    f"the psd is a list of {len(psd)}, for {count} recording(s). Give one for all "
                    f"or one each: {_FORMS}."
                )
        else:
            psd = [psd] * count
        self.sources = [s for given in psd if isinstance(given, Recording) for s in given.sources]
        owners = spectra.per_bin(spectra.owners)
        self.weights, self.scatter = spectra.colour.copy(), np.zeros(len(spectra.counts))
        for index, (given, experiment) in enumerate(zip(psd, model.experiments, strict=True)):
            frequencies = spectra.frequencies[owners == index]
            if isinstance(given, Recording):
                values, bins = _measured(given, experiment, frequencies)
                self.scatter[spectra.owners == index] = len(frequencies) / bins
            else:
                values = _stated(given, frequencies)
            self.weights[owners == index] /= values


def _as_table(psd: Any) -> Floats | None:
    """Return two rows, frequencies and values, if that is what ``psd`` holds."""
    try:
        table = np.asarray(psd, dtype=float)
    except (TypeError, ValueError, InputError):
        return None
    if table.ndim != 2 or 2 not in table.shape or table.size < 4:
        return None
    return table if len(table) == 2 else table.T


def _stated(psd: Any, frequencies: Floats) -> Floats:
    if callable(psd):
        try:
            values = psd(frequencies)
        except (TypeError, ValueError):  # a function of one frequency at a time
            values = [psd(frequency) for frequency in frequencies.tolist()]
    elif isinstance(psd, int | float | np.number):
        values = psd
    elif (table := _as_table(psd)) is not None:
        values = _interpolated(table, frequencies)
    else:
        raise InputError(f"the psd is {type(psd).__name__}: give {_FORMS}.")
    try:
        values = np.broadcast_to(np.asarray(values, dtype=float), frequencies.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"the psd must give one real number per frequency: {error}.") from error
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise InputError(
            f"the psd is {values[bad][0]} at {frequencies[bad][0]:.4g} Hz. It must be positive "
            "throughout the band: mend it, or narrow the band."
        )
    return values


def _interpolated(table: Floats, frequencies: Floats) -> Floats:
    known, values = table[:, np.argsort(table[0])]
    if not known[0] <= frequencies[0] * (1 + 1e-9) or not known[-1] >= frequencies[-1] * (1 - 1e-9):
        low, high = rounded_up(known[0]), rounded_down(known[-1])
        raise InputError(
            f"the psd table covers {low:g} to {high:g} Hz, but the band runs from "
            f"{frequencies[0]:.4g} to {frequencies[-1]:.4g} Hz. Set a band inside the table."
        )
    known, values = known[known > 0], values[known > 0]
    # A value that is not positive comes out as NaN, which the caller reports.
    with np.errstate(invalid="ignore", divide="ignore"):
        return interpolate(frequencies, known, values)


def _measured(noise: Recording, fitted: Experiment, frequencies: Floats) -> tuple[Floats, int]:
    """Return the smooth spectrum of a noise-only run, and the number of bins behind it."""
    name, nothing = fitted.names[0], np.empty(0)
    if len(noise.names) == 1 and not has_channel(noise, name):
        name = noise.names[0]
    try:
        experiment = Experiment(noise, [name], (nothing, nothing), fitted.band, fitted.notches)
    except InputError as error:
        raise InputError(f"the noise-only recording: {error}") from None
    spectra = Transformer([experiment], nothing, nothing, nothing).spectra
    levels = spectra.per_bin(spectra.target_power / spectra.counts)
    known, trend = spectra.frequencies, int(spectra.counts[0]) - 1
    return interpolate(frequencies, known, levels * spectra.colour, trend), len(known)
