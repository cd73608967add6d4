"""Putting a fit's terms in place in time, so that the spectra carry only what may still change."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_tm.arrays import LARGEST_ARRAY, TINY, Floats, altered
from bayes_tm.dsp.autoregression import short_gaps
from bayes_tm.dsp.outliers import LONGEST_FILL
from bayes_tm.engine.search.block_bins import owned
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.model.blocks import Columns, TimeSpline
from bayes_tm.model.channels import channel_series
from bayes_tm.model.coupling import Term
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.ring_down import free_motion, lasting_columns, poles_of, rest_before


def valued(terms: Sequence[Term], parameters: Parameters, point: Floats) -> list[Term]:
    """Return the terms with the amplitudes, delays and shapes of a point."""
    amplitudes, nonlinear = parameters.expand(point)
    values = [{"amplitude": size, "delay": nonlinear[k]} for k, size in enumerate(amplitudes)]
    for signal, shape, own in parameters.shapes:
        values[signal] |= dict(zip(shape.keys, np.exp(nonlinear[own]), strict=True))
    return [t.at(values[k]) if t.coupling.scaled else t for k, t in enumerate(terms)]


def steps_key(recording: int) -> str:
    return f"steps {recording}"


def recentred(
    experiment: Experiment,
    index: int,
    terms: Sequence[Term],
    values: tuple[Floats, Floats],
    sizes: Mapping[str, Floats],
) -> tuple[Experiment, list[Columns]]:
    """Return the experiment with each signal's carrier, and with all blocks out of its target.

    Also return its nuisances: any additions and steps, of these ``sizes`` by key, and the
    ring-down. ``values`` are the amplitudes and the nonlinear values of the ``terms``.
    """
    series, nuisances, taken = dict[int, Floats](), [], list[Floats]()
    fs, passband, before = experiment.fs, experiment.passband, dict[int, Floats]()
    for row, term in enumerate((term.during(index) for term in terms), start=1):
        signal, own = rest_before(experiment.series[row], experiment.at_rest)
        carrier, added = term.coupling.split(term.values, signal, fs, passband)
        series |= {} if carrier is signal else {row: carrier[own]}
        taken += [] if added is None else [added[own]]
        for place, made in ((row, None if carrier is signal else carrier), (0, added)):
            if experiment.at_rest and made is not None:
                early = np.nan_to_num(made[: own.start] - made[own.start])
                before[place] = early if place else before.get(0, 0.0) - early
    additions = experiment.additions
    nuisances += additions.blocks(sizes)
    taken += [block.in_time(index) for block in nuisances]
    taken += [] if additions.found is None else [additions.found]
    length = len(experiment.series[0])
    if 0 < len(steps := experiment.treatment.steps) <= LARGEST_ARRAY / length:
        equation, key = Equation.of(experiment, terms, index), steps_key(index)
        columns = np.array([equation.change(step.channel, step.stair) for step in steps])
        sd = np.array([step.sd for step in steps])
        nuisances.append(Columns(key, {index: columns}, sizes.get(key, 0 * sd), sd))
        taken.append(nuisances[-1].in_time(index))
    # Where a reference is absent for long, nothing holds what changes with time.
    for name in experiment.reference_names if owned(terms, TimeSpline) else ():
        absent = np.isnan(channel_series(experiment.recording, name, passband))
        taken.append(np.where(absent & ~short_gaps(absent, LONGEST_FILL), np.nan, 0.0))
    series |= {0: experiment.series[0] - sum(taken)} if taken else {}
    experiment = experiment.replaced(series) if series else experiment
    experiment = altered(experiment, before=before) if before else experiment
    # The transform takes out a straight line, but a bent trend would leak into the lowest bins.
    if additions.extras.trend > 1:
        trend = additions.with_trend(experiment.residual(*values), experiment.treatment.weights)
        bent = trend.in_time("glitches", "tones")
        experiment = experiment.replaced({0: experiment.series[0] - bent})
    if experiment.at_rest:
        # The first samples stand for all earlier ones, and so their noise would pass for a step.
        noise = 2 * np.nanmedian(np.abs(np.diff(experiment.residual(*values))))
        key, sd = f"rest {index}", np.array([max(noise, TINY**0.25)])
        nuisances.append(Columns(key, {index: np.eye(1, length)}, sizes.get(key, 0 * sd), sd))
        experiment = experiment.replaced({0: experiment.series[0] - nuisances[-1].in_time(index)})
    if (poles := poles_of(terms, fs)).size:
        residual, runs = experiment.residual(*values), experiment.stretches
        columns = lasting_columns(
            [r for r in runs if not experiment.rests_before(r)], poles, length
        )
        # A filter keeps about as much from before a stretch as it holds at any other time.
        sd = np.full(len(columns), np.nanstd(experiment.series[0] - residual))
        if 0 < columns.size <= LARGEST_ARRAY and sd.any():
            nuisances.append(Columns(f"ring-down {index}", {index: columns}, 0 * sd, sd))
        motion = free_motion(residual, poles, experiment.at_rest)
        experiment = experiment.replaced({0: experiment.series[0] - motion})
    return experiment, nuisances
