"""amplitude-at-bound and shape-unconstrained: a prior shapes the result, and not the data."""

import numpy as np

from bayes_tm.arrays import Complexes
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.phrases import around, assignment
from bayes_tm.significance import DETECTED, FILLED, false_alarm, pressed_bound

_ROOM = 10
"""Advised bounds lie at least this many errors from the estimate, where they shape nothing."""

VAGUE = 0.25
"""With a wider spread in its logarithm, a mean and an error no longer describe a parameter."""


def amplitude_at_bound(fit: SettledFit) -> tuple[list[FitWarning], list[Complexes]]:
    """Fit again without the bounds, and see where the data would rather have each amplitude.

    The draws alone would not do. With the wrong sign allowed, they settle on a side lobe of the
    delay, well inside the bounds. Also return what any bound that the data defy leaves in the bins.
    """
    parameters = fit.parameters
    low, high = (parameters.describe(end)[: parameters.amplitude_count] for end in ("low", "high"))
    bounded = np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist()
    if not bounded:
        return [], []
    free = Maximiser(fit.moments, fit.levels, parameters.unbounded(bounded))
    point = free.maximise(fit.point, tolerance=0.01)
    errors = free.errors(point)
    gain = free.value(point) - free.value(fit.point)
    # A signal that does not couple has a peak of either sign at every trial delay.
    trials = max((len(free.grid(delay)) for delay in range(len(parameters.groups))), default=1)
    threshold = np.log(trials * len(bounded) / false_alarm("bound"))
    nearest = np.clip(point[bounded], low[bounded], high[bounded])
    beyond = 0.5 * ((point[bounded] - nearest) / errors[bounded]) ** 2 > threshold
    if not beyond.any():  # Twins are outside together, although neither is measured alone.
        beyond = point[bounded] != nearest
    warnings = []
    for index, bound, outside in zip(bounded, nearest.tolist(), beyond, strict=True):
        signal = int(parameters.owners[index])
        name, draws = fit.names[signal], fit.amplitude_draws[:, signal]
        if outside and gain > threshold:
            message = (
                f"The data put the amplitude of {name!r} at {point[index]:.4g} ± "
                f"{errors[index]:.2g}, beyond its bound at {bound:.4g}. The estimate and the noise "
                "are wrong as fitted. Check the signal's sign and unit, or widen the bounds: "
            )
            details = {"bound": bound, "amplitude": float(point[index])}
        elif (
            # An undetected signal at a bound of zero is an upper limit, and bounds that the
            # draws fill are meant to set the value.
            fit.snr(signal) > DETECTED
            and np.ptp(np.quantile(draws, [0.05, 0.95])) < FILLED * (high[index] - low[index])
            and (pressed := pressed_bound(draws, low[index], high[index])) is not None
        ):
            message = (
                f"The amplitude of {name!r} presses on its bound at {pressed:.4g}, so the bound "
                "shapes the estimate and its error. Unless it is physical, widen it: "
            )
            details = {"bound": pressed}
        else:
            continue
        message += _wider(name, low[index], high[index], point[index], errors[index])
        warnings.append(FitWarning("amplitude-at-bound", message, name, details))
    if any("amplitude" in warning.details for warning in warnings):
        return warnings, [fit.residual - fit.spectra.residual(*parameters.expand(point))]
    return warnings, []


def _wider(name: str, low: float, high: float, value: float, error: float) -> str:
    """Return the flag for bounds that hold the old ones and, with room, what the data say."""
    bounds = around(value, max(_ROOM * error, abs(value) / 2))
    ends = [*bounds, *(float(end) for end in (low, high) if np.isfinite(end))]
    return assignment("--amplitude", name, [min(ends), max(ends)])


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
                if draws.std() > VAGUE or (held and draws.std() < prior.sd / 2):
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
