"""A peak as one statistic sees it: with the blocks' hidden columns as further signals."""

from dataclasses import replace

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.engine.linear.posterior import BlockPosterior
from bayes_tm.engine.search.block_fit import BlockFit
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.settle import Peak
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import FreeLevels, Levels


def with_hidden(peak: Peak, levels: Levels, weights: Floats | None) -> tuple[Peak, BlockPosterior]:
    """Return the peak with those signals, whose amplitudes follow the others among its parameters.

    Per-bin ``weights`` stand for a known noise spectrum, under which the blocks are fitted anew.
    """
    fit, parameters, point = peak.blocks, peak.parameters, peak.point
    assert fit is not None
    if weights is not None:
        free = Maximiser(peak.moments, FreeLevels(fit.spectra), parameters)
        fit = BlockFit(peak.terms, fit.nuisances, peak.transformer, free, point, levels, weights)
        point = fit.point
    posterior, spectra, count = BlockPosterior(fit.solution), fit.spectra, len(parameters.signals)
    columns, extra = posterior.columns, len(posterior.priors)
    places = [parameters.amplitude_count] * extra
    parameters = parameters.with_columns(posterior.priors)
    spectra = replace(
        spectra,
        values=np.insert(spectra.values, [count + 1] * extra, columns, axis=0),
        centre=np.insert(spectra.centre, [count] * extra, 0.0),
        shapes=parameters.shapes,
        absorbed=np.maximum(fit.solution.absorbed - (np.abs(columns) ** 2).sum(axis=0), 0.0),
    )
    padded = (np.r_[v, np.zeros(extra)] for v in (peak.moments.reference, peak.moments.window))
    moments, point = Moments(spectra, *padded), np.insert(point, places, 0.0)
    if weights is None:
        point = Maximiser(moments, levels, parameters).polish(point)
    exchanged = [np.insert(other, places, 0.0) for other in peak.modes.exchanged]
    transformer, modes = peak.transformer.holding(spectra), replace(peak.modes, exchanged=exchanged)
    return Peak(transformer, moments, parameters, point, modes, list(fit.terms), fit), posterior
