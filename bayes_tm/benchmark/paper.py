"""The problem behind Table I of Congedo (2015), on simulated data."""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.engine.model import Model
from bayes_tm.instruments import lpf
from bayes_tm.model import Signal


def paper_psd(frequencies: Floats) -> Floats:
    """Return the spectrum that the paper assumes: ``1e-26 + 1e-20 f²``, in m² s⁻⁴/Hz."""
    return 1e-26 + 1e-20 * np.asarray(frequencies) ** 2


def paper_problem(rng: np.random.Generator) -> tuple[Model, Recording]:
    """Return the model of Table I on a simulated day of injections, and a noise-only day.

    The leak is held at its true value, so that the free parameters are the paper's six.
    """
    signals: list[str | Signal] = [*lpf.SIGNALS, Signal(lpf.LEAK, lpf.Pathfinder().leak, 0.0)]
    model = Model(lpf.simulate(seed=rng), lpf.TARGET, signals, lpf.BAND, lpf.MAX_DELAY)
    return model, lpf.simulate(inject="none", offsets=lpf.AT_REST, seed=rng)
