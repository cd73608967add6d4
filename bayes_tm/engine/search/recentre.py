"""Putting the filters and drifts of a fit in place in time, so that the spectra carry the rest."""

from functools import partial

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp import interpolation
from bayes_tm.dsp.filtering import filtered, ring_down
from bayes_tm.engine.search.curves import Curves
from bayes_tm.engine.search.drifts import Drifts
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.model.parameters import Parameters


def recentred(
    experiment: Experiment,
    parameters: Parameters,
    point: Floats,
    curves: Curves | None,
    drifts: Drifts | None,
) -> Experiment:
    """Filter each shaped signal, and read each one whose delay drifts along that drift.

    The curves, the drifts of amplitudes and the shapes' ring-down are taken out of the target.
    """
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
    for signal in drifts.signals if drifts else ():
        assert drifts is not None
        row = series.get(signal + 1, experiment.series[signal + 1])
        times = np.arange(len(row)) / experiment.fs
        if (late := drifts.at(signal, "delay", times + delays[signal])) is not None:
            row = series[signal + 1] = interpolation.delay(row, late * experiment.fs)
        if (swing := drifts.at(signal, "amplitude", times)) is not None:
            series[0] = series.get(0, experiment.series[0]) - swing * experiment.delayed(
                row, delays[signal]
            )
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
