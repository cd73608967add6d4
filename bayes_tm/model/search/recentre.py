"""Putting the filters of a fit in place in time, so that the spectra carry only the remainder."""

from functools import partial

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.filtering import filtered, ring_down
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.search.curves import Curves
from bayes_tm.model.spectra.experiment import Experiment


def recentred(
    experiment: Experiment, parameters: Parameters, point: Floats, curves: Curves | None
) -> Experiment:
    """Filter each shaped signal, and take the curves and the ring-down out of the target."""
    amplitudes, delays = parameters.expand(point)
    series, poles = {}, [np.empty(0, complex)]
    if curves:
        series[0] = experiment.series[0] - curves.total(experiment)
    for signal, shape, own in parameters.shapes:
        response = partial(shape.shape, delays[own])
        series[signal + 1] = filtered(
            experiment.series[signal + 1], response, experiment.fs, experiment.passband
        )
        values = dict(zip(shape.keys, np.exp(delays[own]), strict=True)) | {
            "amplitude": amplitudes[signal]
        }
        poles.append(shape.ringing(values))
    if not series:
        return experiment
    experiment = experiment.replaced(series)
    if (ringing := np.concatenate(poles)).size:
        residual = np.full(len(experiment.series[0]), np.nan)
        for run in experiment.stretches:
            residual[run] = experiment.residual_over(run, amplitudes, delays)
        target = experiment.series[0] - ring_down(residual, ringing, experiment.fs)
        experiment = experiment.replaced({0: target})
    return experiment
