"""weak-reference: the references do not follow a signal well enough to measure its coupling."""

import shlex

import numpy as np

from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.significance import DETECTED

_OVER_CHANCE = 10
"""The references must explain this many times what they would by chance. Below that, the errors
come out over 10 % too small."""

_MIN_SNR_SQUARED = 100
"""They must also explain this many times the signal's own noise in one bin. Below that, the
estimate is a ratio with a noisy denominator, and has long tails."""


def weak_reference(fit: SettledFit) -> list[FitWarning]:
    projection, rests = fit.transformer.projection, fit.transformer.unexplained
    if projection is None or rests is None:
        return []
    warnings = []
    # What is left of each signal once the others have had their share of the references.
    gram = fit.moments.gram(fit.nonlinear, fit.weights)
    free, own = np.diag(gram) > 0, 1 / np.diag(Factor(gram).inverse())
    noise = fit.spectra.power(rests) / fit.spectra.counts * fit.weights
    for signal, name in enumerate(fit.names):
        if fit.kinds[signal].scaled and not fit.parameters.spread[:, signal].any():
            continue
        if signal in projection.unfollowed:
            if fit.snr(signal) > DETECTED:
                listed = shlex.quote(",".join([*fit.model.references, name]))
                message = (
                    f"No reference follows {name!r}, so it is fitted as it would be without them, "
                    "and any noise in it still biases the fit. Add a channel that does; or, if it "
                    f"has no noise, let it be its own reference: --references {listed}"
                )
                warnings.append(FitWarning("weak-reference", message, name, {"followed": False}))
            continue
        chance = noise[signal] @ projection.ranks
        least = chance * max(_OVER_CHANCE, _MIN_SNR_SQUARED / max(projection.ranks.sum(), 1))
        if not free[signal] or own[signal] < least:
            message = (
                f"The references explain too little of {name!r}, apart from the other signals, for "
                "its errors to be trusted. Add a reference that follows it more closely, or use a "
                "longer recording. Each noisy signal needs one of its own."
            )
            warnings.append(FitWarning("weak-reference", message, name, {"followed": True}))
    return warnings
