"""The turns that a fit takes with its glitches, its trend and its tones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_tm.dsp.bands import outside
from bayes_tm.dsp.fourier import TAPER
from bayes_tm.engine.search.glitch_search import search
from bayes_tm.engine.search.settle import Peak
from bayes_tm.engine.spectra.additions import Additions, Glitch
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.errors import InputError
from bayes_tm.model.extras import Extras

_JOINT_NUMBERS = 2**22
"""The columns of the glitches that are fitted with the couplings hold at most so many bins. The
slowest come first. In a record that is too long for all, the rest take nothing that counts from a
band's noise or from a signal."""


def additions_of(extras: Extras, experiment: Experiment, index: int) -> Additions:
    """Return them before any fit, or refuse a tone that the bins do not hold."""
    (low, high), target = experiment.band, experiment.series[0]
    for tone in extras.tones:
        if not (low <= tone <= high and outside(np.array(tone), experiment.notches)):
            raise InputError(
                f"the tone at {tone:g} Hz lies outside the band, {low:.4g} to {high:.4g} Hz, or in "
                "a notch. Leave it out; for one of under four cycles, give --trend."
            )
    scale = float(np.nanstd(target)) if extras.tones else 1.0
    return Additions(extras, index, len(target), experiment.fs, experiment.passband, scale)


def fitted(experiment: Experiment, peak: Peak) -> Additions:
    """Return a recording's additions as a fit has left them."""
    own = experiment.additions
    experiment.additions = own = replace(own, sizes=peak.start.sizes, trend=None)
    if not own.extras.trend:
        return own
    residual = Equation.of(experiment, peak.terms, own.index).residual()
    return own.with_trend(residual, experiment.treatment.weights)


def with_glitches(experiments: Sequence[Experiment], peak: Peak) -> list[Additions] | None:
    """Search each residual. Return the additions with what was found, unless that is as before."""
    found, changed, bins = [], False, len(peak.transformer.spectra.frequencies)
    for index, experiment in enumerate(experiments):
        equation, own = Equation.of(experiment, peak.terms, index), experiment.additions
        equation.added = own.in_time("glitches")
        weights = experiment.treatment.weights
        glitches, new = search(equation, equation.residual(), own.glitches, weights)
        room = _JOINT_NUMBERS // (bins * len(experiments))
        glitches = _joined(glitches, peak.transformer.experiments[index].stretches, room)
        sizes = {key: value for key, value in own.sizes.items() if key != own.key("glitches")}
        found.append(replace(own, glitches=tuple(glitches), sizes=sizes))
        changed |= new
    return found if changed else None


def _joined(glitches: list[Glitch], stretches: list[slice], room: int) -> list[Glitch]:
    """Mark the slowest that there is ``room`` for. The taper hides one near an end."""
    for place in np.argsort([-glitch.shape.decay for glitch in glitches]).tolist():
        shape, count = glitches[place].shape, len(glitches[place].step)
        flanks = ((run, TAPER / 2 * (run.stop - run.start)) for run in stretches)
        if count <= room and any(r.start + n < shape.centre < r.stop - n for r, n in flanks):
            glitches[place], room = glitches[place]._replace(joint=True), room - count
    return glitches
