"""How large a study of simulated fits may be, checked before its tasks are listed."""

from bayes_tm.errors import InputError
from bayes_tm.instruments.generic import check_experiment
from bayes_tm.running.runner import StudyOptions

MAX_FITS = 1_000_000
"""Even the smallest fits would keep a core busy for a day, and each is a file in the store."""

MAX_SIGNALS = 500
"""A fit's tables grow as the square of this, and its time faster: 100 take up to a minute."""

MAX_STUDY_VALUES = 10**12
"""Samples of all channels in all the fits: about a month of one core."""


def check_study(
    name: str, repeats: int, fits: int, signals: int, samples: int, options: StudyOptions | None
) -> None:
    """Refuse too many ``repeats``, called ``name``, of so many ``fits`` of up to this size."""
    if signals > MAX_SIGNALS:
        raise InputError(
            f"a study of {signals:,} signals would not finish: a fit's cost grows as their square. "
            f"Give at most {MAX_SIGNALS} signals."
        )
    check_experiment(signals, samples, here=options is None or options.scheduler is None)
    most = min(MAX_FITS, MAX_STUDY_VALUES // (samples * (signals + 1))) // fits
    if repeats > most:
        raise InputError(
            f"{name} is {repeats:,}, and a study of {repeats * fits:,} fits of {samples:,} samples "
            f"would not finish. Give at most {most}, and another seed for each further study."
        )
