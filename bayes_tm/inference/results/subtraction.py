"""Taking fitted signals out of a target, in time."""

from collections.abc import Container, Iterable, Mapping

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.filtering import ring_down
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.errors import InputError
from bayes_tm.inference.results.estimate import Estimate
from bayes_tm.model.channels import channel_series, channel_unit
from bayes_tm.model.products import with_products


def cleaned(
    experiment: Experiment, couplings: Mapping[str, Estimate], faint: Container[str]
) -> Floats:
    """Return the target less every term, NaN where a filter meets an end or a gap.

    A ``faint`` signal, undetected in the band, may be strong outside it, where its amplitude
    means nothing. It is subtracted only if that does not add to the residual.
    """
    residual = experiment.series[0].copy()
    for name, series in sorted(experiment.signals.items(), key=lambda item: item[0] in faint):
        less = residual - couplings[name].term(series, experiment.fs, experiment.passband)
        if name not in faint or np.nanvar(less) < _HARMLESS * np.nanvar(residual):
            residual = less
    return residual - free_motion(residual, couplings.values(), experiment.fs)


_HARMLESS = 1.01
"""A faint term may raise the variance this much by chance."""


def free_motion(residual: Floats, couplings: Iterable[Estimate], fs: float) -> Floats:
    """Return what the couplings still ring with, from before each stretch of a residual."""
    poles = [found.coupling.ringing(found.best) for found in couplings]
    return ring_down(residual, np.concatenate([np.empty(0, complex), *poles]), fs)


def with_channels(recording: Recording, units: Mapping[str, str]) -> Recording:
    """Return the recording, once it is seen to hold a fit's channels in the fit's ``units``."""
    recording = with_products(recording, units)
    for name, fitted in units.items():
        try:
            unit = channel_unit(recording, name)
        except InputError as error:
            raise InputError(f"the fit uses {name!r}, but {error}") from None
        if unit and fitted and unit != fitted:
            raise InputError(f"{name!r} is in {unit}, but in {fitted} in the fit. Convert it.")
    return recording


def subtract(
    recording: Recording, target: str, couplings: Mapping[str, Estimate], passband: float
) -> Recording:
    """Return the target less each signal's term, as a channel of that name."""
    series = channel_series(recording, target, passband).copy()
    for name, found in couplings.items():
        series -= found.term(channel_series(recording, name, passband), recording.fs, passband)
    if np.isnan(series).all():
        raise InputError(
            f"no sample of {recording} outlasts the filters, which trim about 32 samples and "
            "the longest delay from each end of a stretch. Give a longer recording."
        )
    series -= free_motion(series, couplings.values(), recording.fs)
    units = {target: channel_unit(recording, target)}
    return Recording({target: series}, recording.fs, recording.start, units, clock=recording.clock)
