"""Sampling the posterior, what follows from the draws, and the checks on them.

In: a statistic. Out: a `Result`. Start at ``sample.py``, which calls on the rooms in their order:
``sampling/``, ``checks/`` and ``results/``. ``operator.py`` applies a result to other data,
``choice/`` picks a model, and ``job/`` does it all in one call.
"""

from bayes_tm.inference.maximize import Fit, maximize
from bayes_tm.inference.results.result import Result, load
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.sample import sample

__all__ = ["Fit", "Result", "Results", "load", "maximize", "sample"]
