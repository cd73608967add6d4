"""`help()` on any public name says what it is, and names each of its arguments."""

import inspect
import re
from functools import cached_property

import bayes_tm as btm
from bayes_tm import benchmark
from bayes_tm.benchmark.calibration import Calibration
from bayes_tm.benchmark.comparison import Comparison
from bayes_tm.campaigns.result import Campaign
from bayes_tm.campaigns.trend import Trend
from bayes_tm.errors import FitWarning, Remedy, Trial
from bayes_tm.inference.checks.octaves import Octaves
from bayes_tm.inference.maximize import Fit
from bayes_tm.inference.measurement import Measurement
from bayes_tm.inference.operators import JointMeasurement, Operators
from bayes_tm.inference.results.changes import Changes
from bayes_tm.inference.results.events import Glitch, Tone
from bayes_tm.inference.results.noise_model import NoiseModel
from bayes_tm.inference.results.plateau import Plateau
from bayes_tm.inference.results.relevance import Relevance
from bayes_tm.inference.results.response import Response
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.results.track import Track
from bayes_tm.instruments import generic, lisa, lpf
from bayes_tm.model.coupling import Shape
from bayes_tm.model.couplings import Linear
from bayes_tm.noise.bands import NoiseSpectrum
from bayes_tm.noise.budget import Budget
from bayes_tm.noise.coherence import Coherence
from bayes_tm.noise.lines import NoiseLine
from bayes_tm.noise.matrix import NoiseMatrix
from bayes_tm.noise.projection import Projection
from bayes_tm.noise.spectrum import Spectrum

EXPORTED = [getattr(one, name) for one in (btm, benchmark, lisa, lpf) for name in one.__all__]
EXPORTED += [Linear, generic.PowerLaw, generic.simulate, generic.random_experiment]
# Users get these from a call, so the arguments of their constructors are not public.
RETURNED = [
    *(btm.Result, Results, Measurement, JointMeasurement, Operators, Fit, Campaign, Trend),
    *(Spectrum, NoiseSpectrum, NoiseLine, NoiseModel, NoiseMatrix, Projection, Coherence, Budget),
    *(Response, Track, Plateau, Octaves, Relevance, Changes, Glitch, Tone),
    *(FitWarning, Remedy, Trial, Calibration, Comparison, generic.Simulation),
    *(lisa.TiltFit, lisa.Combination),
]
# Only the engine and the samplers call these. They need a docstring, but not one for users.
HOOKS = {
    btm.Model: {"power_under"},
    (btm.PolesZeros, Linear): set(dir(Shape)),
    (btm.Gaussian, btm.FStatistic, btm.Lambda, btm.Phi): {
        *("evaluate", "draw", "expand", "joined", "settled_fit", "sharing")
    },
}


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self", "cls"}


def members(cls):
    """Yield the name and the function of each public method and property of our own."""
    for name in dir(cls):
        found = inspect.getattr_static(cls, name)
        if isinstance(found, property | cached_property | classmethod | staticmethod):
            found = next(
                getattr(found, k) for k in ("fget", "func", "__func__") if hasattr(found, k)
            )
        public = name == "__call__" or not name.startswith("_")
        if public and inspect.isfunction(found) and found.__module__.startswith("bayes_tm"):
            yield name, found


def faults(name, text, needed):
    if not text:
        return [f"{name} has no docstring"]
    return [f"{name} omits {word}" for word in sorted(needed - set(re.findall(r"\w+", text)))]


def faults_of(thing):
    if inspect.isfunction(thing):
        return faults(f"{thing.__module__}.{thing.__name__}", thing.__doc__, arguments(thing))
    title = thing.__name__
    # A dataclass with no docstring is given its signature as one.
    text = "" if (thing.__doc__ or "").startswith(f"{title}(") else thing.__doc__
    made_by_users = thing not in RETURNED and not issubclass(thing, Exception)
    found = faults(title, text, arguments(thing) if made_by_users else set())
    hooks = {name for owner, names in HOOKS.items() if issubclass(thing, owner) for name in names}
    for name, function in members(thing):
        text = function.__doc__ or inspect.getdoc(getattr(thing, name))
        found += faults(f"{title}.{name}", text, set() if name in hooks else arguments(function))
    return found


def test_every_public_name_has_a_docstring_that_names_its_arguments():
    things = [one for one in EXPORTED + RETURNED if inspect.isclass(one) or inspect.isfunction(one)]
    assert [fault for thing in dict.fromkeys(things) for fault in faults_of(thing)] == []


def test_a_missing_docstring_and_an_unnamed_argument_are_noticed():
    def bare():
        pass

    def partly(band, seed):
        """Fit a ``band``."""

    assert [faults_of(one)[0].split()[-1] for one in (bare, partly)] == ["docstring", "seed"]
