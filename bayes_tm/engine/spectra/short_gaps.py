"""Saying so, where it is short gaps that cost the data, and a robust fit would fill them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.data.faults import Samples
from bayes_tm.data.faults.slower import slower
from bayes_tm.data.recording import replaced
from bayes_tm.dsp.autoregression import joined_up, short_gaps
from bayes_tm.dsp.outliers import LONGEST_FILL
from bayes_tm.dsp.stretches import stretches
from bayes_tm.engine.spectra.treatment import Treated
from bayes_tm.errors import FitWarning, MendableError
from bayes_tm.model.channels import sources

_MOST = 0.5
"""With more of a channel's samples missing, the fills no longer settle."""


def with_advice(
    warnings: list[FitWarning], recording: Recording, names: Sequence[str]
) -> list[FitWarning]:
    """Add the remedy to warnings about gaps, if filling would join most of the stretches."""
    if not warnings:
        return warnings
    channels, counts = sources(recording, *names), []
    for data in (recording, bridged(recording, names)):
        present = np.all([np.isfinite(data[name]) for name in channels], axis=0)
        counts.append(len(stretches(present)))
    works = counts[1] <= counts[0] / 2
    advice = " Most of the gaps are short: fill them with --robust (robust=True)." * works
    robust = {"robust": works}
    return [replace(w, message=w.message + advice, details=w.details | robust) for w in warnings]


def bridged(recording: Recording, names: Sequence[str]) -> Recording:
    """Return a stand-in for the recording as a robust fit would have it, to try what then works."""
    channels = {}
    for name in () if isinstance(recording, Treated) else sources(recording, *names):
        values = recording[name]
        missing = np.isnan(values)
        if not missing.any():
            continue
        if slow := _sparse(values):
            channels[name] = joined_up(values, short_gaps(missing, round(5 * slow)))
        elif (short := short_gaps(missing, LONGEST_FILL)).sum() <= _MOST * np.sum(~missing | short):
            channels[name] = joined_up(values, short)
    return replaced(recording, channels)


def refusal(cause: str, recordings: Sequence[Recording], names: Sequence[str]) -> MendableError:
    """Return the refusal of data that a robust fit can take."""
    for recording in recordings:
        for name in sources(recording, *names):
            if period := _sparse(recording[name]):
                return MendableError(
                    f"{cause} {name!r} is a slower channel, of {recording.fs / period:.6g} Hz, and "
                    "the rows between its values are empty [slower-channel]. Resample it with "
                    "--robust (robust=True).",
                    "slower-channel",
                )
    return MendableError(
        f"{cause} The gaps are short: fill them with --robust (robust=True).", "data-dropped"
    )


def _sparse(values: np.ndarray) -> float:
    """Return the rows from one value to the next of a slower channel, or zero."""
    return next((f.figures["period"] for f in slower(Samples(values)) if f.kind == "sparse"), 0.0)
