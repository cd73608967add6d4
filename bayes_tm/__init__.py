"""Bayesian noise measurement: subtract signals of unknown gain and delay, measure what is left."""

from bayes_tm.campaigns.campaign import campaign
from bayes_tm.data import Recording, as_recording, decimate, join, read
from bayes_tm.engine.model import Model
from bayes_tm.errors import InputError
from bayes_tm.inference import Result, load, maximize, sample
from bayes_tm.inference.job.fit import fit
from bayes_tm.inference.operator import Operator
from bayes_tm.likelihoods import FStatistic, Gaussian, Lambda, Phi
from bayes_tm.model import Signal
from bayes_tm.model.couplings import PolesZeros
from bayes_tm.version import __version__

__all__ = [
    "FStatistic",
    "Gaussian",
    "InputError",
    "Lambda",
    "Model",
    "Operator",
    "Phi",
    "PolesZeros",
    "Recording",
    "Result",
    "Signal",
    "__version__",
    "as_recording",
    "campaign",
    "decimate",
    "fit",
    "join",
    "load",
    "maximize",
    "read",
    "sample",
]
