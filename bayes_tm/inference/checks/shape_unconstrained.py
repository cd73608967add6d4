"""shape-unconstrained: a frequency or a Q is set by its prior, not by the data."""

import numpy as np

from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.phrases import assignment
from bayes_tm.significance import pressed_bound

_VAGUE = 0.25
"""With a wider spread in its logarithm, a mean and an error no longer describe a parameter."""


def shape_unconstrained(fit: SettledFit) -> list[FitWarning]:
    parameters, warnings, count = fit.parameters, [], len(fit.names)
    for signal, shape, own in parameters.shapes:
        logs = shape.ordered(fit.log_draws[:, own.start - count : own.stop - count])
        loose = []
        for column, key, draws in zip(range(own.start, own.stop), shape.keys, logs.T, strict=True):
            for index in np.flatnonzero(parameters.spread[:, count + column]):
                prior = parameters.priors[index]
                held = pressed_bound(draws, prior.low, prior.high) is not None
                # Bounds that the draws fill are meant to set the value.
                if draws.std() > _VAGUE or (held and draws.std() < prior.sd / 2):
                    loose.append(key)
        if loose:
            name = fit.names[signal]
            message = (
                f"The data do not measure the {' or the '.join(loose)} of {name!r}: its prior or "
                "a bound shapes it, so quote it as a limit at most. The coupling may be weak, or "
                f"not a {shape.name} within the band. See it with "
                f"{assignment('--coupling', name, 'smooth')}"
            )
            warnings.append(FitWarning("shape-unconstrained", message, name, {"parameters": loose}))
    return warnings
