"""delay-at-bound, multimodal and delay-unconstrained."""

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.dsp.peaks import local_maxima
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fitted import DETECTED, FALSE_ALARM, Fitted, pressed_bound
from bayes_tm.model.priors import Prior, Uniform
from bayes_tm.model.search import matched_filter

_FARTHEST_CYCLES = 2000


def delay_warnings(fitted: Fitted) -> list[FitWarning]:
    """Give each delay at most one warning: the one that says most."""
    parameters = fitted.parameters
    priors = {
        int(parameters.owners[k]): parameters.priors[k]
        for k in range(parameters.amplitude_count, len(parameters))
    }
    warnings = []
    for leader in sorted(set(parameters.leaders)):
        members = np.flatnonzero(np.equal(parameters.leaders, leader))
        warning = _outside(fitted, leader, members)
        if warning is None and leader in priors:
            warning = _shape(fitted, leader, members, priors[leader])
        warnings += [warning] if warning else []
    return warnings


def _outside(fitted: Fitted, leader: int, members: Indices) -> FitWarning | None:
    """Look for the signal in the residual at lags far beyond those allowed."""
    if fitted.noiseless:
        return None
    spectra, name = fitted.spectra, fitted.names[leader]
    low, high = (float(edge[leader]) for edge in fitted.parameters.delay_range())
    duration = max(e.longest / e.fs for e in fitted.model.experiments)
    reach = min(duration / 3, max(_FARTHEST_CYCLES / spectra.frequencies.max(), 3 * (high - low)))
    grid, left, _ = matched_filter(spectra, members, fitted.residual, fitted.weights, reach)
    threshold = np.log(len(grid) * len(fitted.names) / FALSE_ALARM) + 2 * (len(members) - 1)
    if left.max() < threshold:
        return None
    restored = fitted.residual + sum(
        fitted.amplitudes[k] * spectra.delayed(k, fitted.delays[k]) for k in members
    )
    gains = matched_filter(spectra, members, restored, fitted.weights, reach)[1]
    lag = float(local_maxima(grid, gains)[0][0])
    slack = 0.1 * (grid[1] - grid[0]) if low < high else 0.02 / fitted.rates[leader]
    if low - slack <= lag <= high + slack:
        return None
    allowed = f"allowed range, {low:.4g} to {high:.4g} s" if low < high else f"fixed {low:.4g} s"
    message = (
        f"{name!r} matches the target best at a delay of {lag:.4g} s, outside the {allowed}. Its "
        f"amplitude and the noise are wrong as fitted. Raise max_delay (--max-delay) to "
        f"{1.5 * abs(lag):.3g} s, or give the signal bounds around that delay."
    )
    return FitWarning("delay-at-bound", message, name, {"lag": lag})


def _shape(fitted: Fitted, leader: int, members: Indices, prior: Prior) -> FitWarning | None:
    name, draws = fitted.names[leader], fitted.delay_draws[:, leader]
    first, last = np.quantile(draws, [0.05, 0.95])
    allowed = np.diff(prior.quantile(np.array([0.05, 0.95])))[0]
    detected = np.hypot.reduce([0.0, *(fitted.strength(k) for k in members)]) > DETECTED
    peaks = _peaks(draws, 1 / fitted.rates[leader]) if detected else []
    if len(peaks) > 1:
        listed = ", ".join(f"{place:.4g} s ({share:.0%})" for place, share in peaks[:4])
        message = (
            f"The delay of {name!r} has {len(peaks)} competing peaks: {listed}"
            f"{', ...' if len(peaks) > 4 else ''}. The draws cover them all, but a mean and an "
            "error bar describe none. Bound the delay or the amplitude's sign, or widen the band."
        )
        details = {"peaks": [{"delay": place, "share": share} for place, share in peaks]}
        return FitWarning("multimodal", message, name, details)
    # A user's own distribution may be meant to set the delay.
    if not detected or (last - first > 0.5 * allowed and isinstance(prior, Uniform)):
        cause = "changes too slowly to be timed within its range" if detected else "couples weakly"
        message = (
            f"The delay of {name!r} is not measured, because the signal {cause}"
            f"{'' if detected else ' or not at all'}. The other results allow for that. Do not "
            "quote this delay; fix it if it is known."
        )
        return FitWarning("delay-unconstrained", message, name)
    if (bound := pressed_bound(draws, prior.low, prior.high)) is not None:
        message = (
            f"The delay of {name!r} presses on its bound at {bound:.4g} s, so the bound shapes "
            "the result. Unless it is physical, raise max_delay (--max-delay) or widen it."
        )
        return FitWarning("delay-at-bound", message, name, {"bound": bound})
    return None


def _peaks(draws: Floats, scale: float) -> list[tuple[float, float]]:
    """Split the draws at wide, nearly empty gaps. Return each part's median and share."""
    marks = np.quantile(draws, np.linspace(0, 1, 501), method="nearest")
    steps = np.diff(marks)
    cuts = np.flatnonzero(steps > max(0.5 * scale, 8 * np.median(steps))) + 1
    parts = [(float(np.median(part)), len(part) / len(marks)) for part in np.split(marks, cuts)]
    parts.sort(key=lambda part: -part[1])
    return [part for part in parts if part[1] > 0.003] if parts[0][1] < 0.98 else parts[:1]
