"""What a user says: `Signal`s, their couplings and the priors on their parameters.

In: names and numbers. Out: the `Parameters` of a fit, and each signal's blocks of columns. Start
at ``signals.py``, then ``coupling.py``. The kinds of coupling are in ``couplings/``.
"""

from importlib import import_module
from typing import Any

from bayes_tm.model import couplings
from bayes_tm.model.signals import Signal

__all__ = ["Signal", "couplings"]


def __getattr__(name: str) -> Any:
    """Keep `Model` importable from here, as it was released. It lives in the engine."""
    if name != "Model":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("bayes_tm.engine.model").Model
