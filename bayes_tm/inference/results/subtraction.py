"""Taking fitted signals out of a target, in time."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.errors import InputError
from bayes_tm.model.channels import channel_unit
from bayes_tm.model.coupling import Term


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
    recording: Recording,
    target: str,
    terms: Mapping[str, Term],
    passband: float,
    added: Floats | None = None,
) -> Recording:
    """Return the target less each signal's term and what else is ``added``, under its own name."""
    equation = Equation(recording, [target, *terms], list(terms.values()), passband)
    equation.added = added
    series = equation.cleaning.residual()
    if np.isnan(series).all():
        raise InputError(
            f"no sample of {recording} outlasts the filters, which trim about 32 samples and "
            "the longest delay from each end of a stretch. Give a longer recording."
        )
    units = {target: channel_unit(recording, target)}
    return Recording({target: series}, recording.fs, recording.start, units, clock=recording.clock)


def side_by_side(series: Sequence[Recording]) -> Recording:
    """Return recordings of one length as the channels of one."""
    channels = {name: one[name] for one in series for name in one.names}
    units = {name: one.units[name] for one in series for name in one.names}
    return Recording(channels, series[0].fs, series[0].start, units, clock=series[0].clock)
