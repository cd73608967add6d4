"""Taking fitted signals out of a target, in time."""

from collections.abc import Iterable, Mapping

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.shift import delay
from bayes_tm.errors import InputError
from bayes_tm.model.channels import channel_series, channel_unit
from bayes_tm.model.experiment import Experiment


def cleaned(experiment: Experiment, amplitudes: Floats, delays: Floats, faint: Flags) -> Floats:
    """Return ``x(t) - sum_i theta_i s_i(t - tau_i)``, NaN where a filter meets an end or a gap.

    A ``faint`` signal, undetected in the band, may be strong outside it, where its amplitude
    means nothing. It is subtracted only if that does not add to the residual.
    """
    residual = experiment.series[0].copy()
    for signal in np.argsort(faint, kind="stable").tolist():
        less = residual - experiment.term(signal, amplitudes[signal], delays[signal])
        if not faint[signal] or np.nanvar(less) < 1.01 * np.nanvar(residual):
            residual = less
    return residual


def with_channels(recording: Recording, units: Mapping[str, str]) -> Recording:
    """Return the recording, once it is seen to hold a fit's channels in the fit's ``units``."""
    for name, fitted in units.items():
        try:
            unit = channel_unit(recording, name)
        except InputError as error:
            raise InputError(f"the fit uses {name!r}, but {error}") from None
        if unit and fitted and unit != fitted:
            raise InputError(f"{name!r} is in {unit}, but in {fitted} in the fit. Convert it.")
    return recording


def subtract(
    recording: Recording, target: str, terms: Iterable[tuple[str, float, float]], passband: float
) -> Recording:
    """Return the target less each ``(signal, amplitude, delay)``, as a channel of that name."""
    series = channel_series(recording, target, passband).copy()
    for name, amplitude, seconds in terms:
        signal = channel_series(recording, name, passband)
        series -= amplitude * delay(signal, seconds * recording.fs, passband)
    if np.isnan(series).all():
        raise InputError(
            f"no sample of {recording} outlasts the filters, which trim about 32 samples and "
            "the longest delay from each end of a stretch. Give a longer recording."
        )
    units = {target: channel_unit(recording, target)}
    return Recording({target: series}, recording.fs, recording.start, units)
