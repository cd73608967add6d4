"""Faults that one channel's samples show by themselves, one kind to a file.

In: a channel's `Samples`. Out: `Fault`s. Start at ``survey.py``, which runs the detectors in the
order in which they hide one another. Spikes and steps show only after whitening, and whether a
signal's fault is real only in a fit: both are left to ``engine/mending/``.
"""

from bayes_tm.data.faults.fault import Fault
from bayes_tm.data.faults.samples import Samples
from bayes_tm.data.faults.survey import survey

__all__ = ["Fault", "Samples", "survey"]
