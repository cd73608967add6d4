"""The four statistics."""

from typing import Any

from bayes_tm.engine.model import Model
from bayes_tm.errors import InputError
from bayes_tm.likelihoods.base import Likelihood, Marginal
from bayes_tm.likelihoods.f_statistic import FStatistic
from bayes_tm.likelihoods.gaussian import Gaussian
from bayes_tm.likelihoods.lambda_ import Lambda
from bayes_tm.likelihoods.paper import PaperF, PaperPhi
from bayes_tm.likelihoods.phi import Phi

__all__ = [
    "FStatistic",
    "Gaussian",
    "Lambda",
    "Likelihood",
    "Marginal",
    "PaperF",
    "PaperPhi",
    "Phi",
    "statistic",
]

STATISTICS: dict[str, Any] = {kind.statistic: kind for kind in (Phi, Lambda, FStatistic, Gaussian)}
NEED_PSD = ("f", "gaussian")


def statistic(name: str, model: Model, psd: Any = None) -> Likelihood:
    """Build one of the four by its name. Those that learn the noise ignore ``psd``."""
    if name not in STATISTICS:
        raise InputError(f"there is no statistic {name!r}: choose from {', '.join(STATISTICS)}.")
    return STATISTICS[name](model, psd) if name in NEED_PSD else STATISTICS[name](model)
