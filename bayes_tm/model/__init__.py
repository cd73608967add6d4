"""What a user says: a `Model` of a target and its `Signal`s, with priors on their parameters.

In: recordings and names. Out: a `Model`, settled on its best fit. Start at ``model.py``, the one
file at this level that calls on the rooms: ``couplings/``, ``spectra/``, ``search/`` and
``mending/``.
"""

from bayes_tm.model import couplings
from bayes_tm.model.model import Model
from bayes_tm.model.signals import Signal

__all__ = ["Model", "Signal", "couplings"]
