"""closed-loop and noise-subtracted: a signal may hold the target's noise.

A signal that the target drives, through a control loop or as a filtered copy, holds the noise. That
biases a gain, and a curve subtracts the noise itself. No score can tell that from a better fit, and
two sensors of one source look much the same. So the user may say which it is, and where the data
leave a doubt, the warning gives both answers.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats, Indices
from bayes_tm.dsp.bands import band_sums
from bayes_tm.engine.linear.knots import frequency_edges
from bayes_tm.engine.linear.score import jointly, score
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.residual_coherent import band_cells
from bayes_tm.phrases import assignment
from bayes_tm.significance import DETECTED

_COHERENT, _MOST = 0.75, 0.5
"""A signal that the target drives has this coherence with it, over this share of the octaves.
Injections may hide that in half of them."""

_RISE = 6
"""A gain that rises this much with frequency undoes a low-pass. Like sensors differ by less."""

_SLIGHT_LEAD, _CLEAR_LEAD = 0.1, 0.3
"""The least lead, in radians at a typical frequency: with such a rise, and without one."""

_EXACT = 1e-6
"""Two instruments seldom agree to this share of their power over most of a band."""

_STANDS_OUT = 5
"""An injection's PSD is this many times that of nearby valleys."""

_INJECTED = 100
"""In a loop, the bias of a gain is about the noise's power over the term's. This makes it 1 %."""

_CALIBRATE = (
    "Calibrate on a run with stronger injections, and then measure this one with that: "
    "bayes-tm apply (btm.Operator). Or give the set points as --references."
)


def loop_warnings(
    fit: SettledFit, misfits: list[FitWarning]
) -> tuple[list[FitWarning], list[FitWarning]]:
    """Return what is to be said of a loop, and the ``misfits`` less any advice that it spoils."""
    loop, references = fit.model.loop, fit.model.references
    # An event after a rest came from outside, whatever it set going.
    if loop == "open" or references or (fit.model.extras.at_rest and loop is None):
        return [], misfits
    warnings = [_subtracted(fit, k, sign) for k in fit.unscaled if (sign := _sign(fit, k))]
    coherent = [w for w in misfits if w.code == "residual-coherent"]
    scaled = [k for k in range(len(fit.names)) if k not in fit.unscaled]
    free = [k for k in scaled if k in fit.parameters.owners]
    doubt = None
    if coherent or (loop == "closed" and free):
        signs = (
            (k, _sign(fit, k, misfit=bool(coherent)))
            for k in scaled
            if coherent or not _shares(fit, k)
        )
        doubt = next((pair for pair in signs if pair[1]), None)
    for signal in (fit.names.index(w.signal or "") for w in coherent if not doubt):
        if signal in scaled and _fed_back(fit, signal):
            doubt = (
                signal,
                "fits at the peaks of its spectrum, and follows the noise between them",
            )
    if loop == "closed" and not doubt:
        doubt = _too_little(fit, free, coherent)
    if not doubt:
        return warnings, misfits
    warning = _closed_loop(fit, fit.names[doubt[0]], str(doubt[1]), _with_free_gains(fit))
    return [*warnings, warning], [_unadvised(w) if w in coherent else w for w in misfits]


def both_answers(closed: SettledFit, free: SettledFit, found: Sequence[FitWarning]) -> FitWarning:
    """Warn on a fit that was kept because a ``free`` one, which has ``found`` a loop, was not."""
    name = next(w.signal for w in found if w.code in ("closed-loop", "noise-subtracted"))
    psd = free.psd_at(closed.spectra.limits.mean(axis=0))
    return _closed_loop(closed, name, "seems to follow the target", psd)


def _shares(fit: SettledFit, signal: int) -> bool:
    equation = fit.model.examined[0].equation
    return equation.target in equation.sources[signal + 1]


def _sign(fit: SettledFit, signal: int, misfit: bool = False) -> str | None:
    """Say what shows that the target drives a signal, if anything does."""
    term = fit.term(signal)
    if _shares(fit, signal):
        shows = misfit or np.any(fit.spectra.power(term) * (1 - _COHERENT) > _COHERENT * fit.power)
        return "comes from the same channel as the target" if shows else None
    share, lead, bulk, rise, typical = _following(fit, signal, fit.residual + term)
    exact = np.median(fit.power / (fit.spectra.power(term) + TINY)) < _EXACT
    if exact and rise > _RISE and lead > -_SLIGHT_LEAD / 4:
        return "gives the target all but exactly, as the readout that it was derived from would"
    # A lead that is the same at all frequencies may be no more than an offset of clocks.
    closed = fit.model.loop == "closed"
    least = _SLIGHT_LEAD if closed or rise > _RISE else _CLEAR_LEAD
    leads = lead - (0.0 if closed else max(bulk, 0.0)) > least
    if leads and (share > _MOST or (share > _MOST / 2 and len(_injections(fit, signal)))):
        return (
            f"follows the target through a filter, about {lead / (2 * np.pi * typical):.2g} s late"
        )
    return None


def _following(fit: SettledFit, signal: int, series: Complexes) -> tuple[float, ...]:
    """Return how a series leads a signal, in the bins of the longest stretch.

    That is the share of the octaves in which they are coherent; there, the lead in radians over the
    octaves and over the bins, and how far the gain rises; and the typical frequency in Hz.
    """
    f, series = fit.transformer.longest_stretch(series)
    source = fit.transformer.longest_stretch(fit.spectra.delayed(signal, fit.nonlinear))[1]
    edges = np.searchsorted(f, frequency_edges(f, 1))
    own, power, moment = band_sums(np.abs([source, series, source * f**0.5]) ** 2, edges) + TINY
    cross, places = band_sums(series * source.conj(), edges), moment / own
    coherent = np.abs(cross) / own * np.abs(cross) > _COHERENT * power
    if not (coherent := coherent[1:] & coherent[:-1]).any():
        return 0.0, 0.0, 0.0, 0.0, float(f[0])
    steps, middles = np.diff(places), places[1:]
    leads = np.angle(cross[1:] * cross[:-1].conj()) / (2 * np.pi * steps) - fit.nonlinear[signal]
    # Each octave counts alike, but for the lowest, where a few bins give only a rough slope.
    octaves = steps / (middles + f[: fit.spectra.counts[0]][-1])
    typical = np.exp(np.average(np.log(middles), weights=octaves * coherent))
    medians = [
        np.quantile(leads, 0.5, weights=w * coherent, method="inverted_cdf")
        for w in (octaves, steps)
    ]
    gains, above = (np.abs(cross) / own)[1:][coherent], middles[coherent] > typical * (1 + 1e-9)
    rise = gains[above].max(initial=0) / np.median(gains[~above])
    return (
        octaves @ coherent / octaves.sum(),
        *(2 * np.pi * typical * np.array(medians)),
        rise,
        typical,
    )


def _snr_squared(fit: SettledFit, signal: int) -> Floats:
    """Return a term's squared signal-to-noise ratio in each band."""
    return 2 * fit.weights * fit.spectra.power(fit.term(signal)) + TINY


def _injections(fit: SettledFit, signal: int) -> Indices:
    """Return the bands in which a term has a clear peak, if those lie in several octaves."""
    from scipy.signal import find_peaks

    psd = fit.spectra.unwhitened(fit.term(signal)) / fit.spectra.counts + TINY
    peaks, _ = find_peaks(np.log(psd), prominence=np.log(_STANDS_OUT))
    peaks = peaks[_snr_squared(fit, signal)[peaks] > (2 * DETECTED) ** 2]
    return (
        peaks if len(np.unique(np.round(np.log2(fit.spectra.limits[1, peaks])))) > 1 else peaks[:0]
    )


def _fed_back(fit: SettledFit, signal: int) -> bool:
    """Say whether a gain holds at the injections, and the signal follows the residual elsewhere."""
    cells = band_cells(fit.moments, (fit.amplitudes, fit.nonlinear), fit.weights)
    misfits = score(cells).chi2[signal, _injections(fit, signal)]
    agree = misfits.size and misfits.max() < DETECTED**2
    return bool(agree and _following(fit, signal, fit.residual)[1] > 0)


def _too_little(
    fit: SettledFit, free: list[int], coherent: list[FitWarning]
) -> tuple[int, str] | None:
    """Return a signal, and why it cannot be trusted in a loop that is known to be closed."""
    if fit.unscaled:
        return fit.unscaled[0], "has a free coupling, which can subtract the noise itself"
    if coherent:
        return fit.names.index(coherent[0].signal or ""), "is still coherent with the residual"
    heights = [np.max(_snr_squared(fit, k) / fit.spectra.counts) / 2 for k in free]
    if free and max(heights) < _INJECTED:
        return free[int(np.argmax(heights))], "nowhere stands clear of the noise"
    return None


def _with_free_gains(fit: SettledFit) -> Floats:
    """Return the PSD that is left if each signal has a gain of its own in each band."""
    overlaps = fit.moments.band_overlaps(fit.amplitudes, fit.nonlinear)
    extra = jointly(fit.moments.band_grams(fit.nonlinear), overlaps)[0]
    return fit.psd * np.clip(1 - (overlaps * extra).real.sum(axis=1) / fit.power, 1e-12, 1)


def _closed_loop(fit: SettledFit, name: str | None, sign: str, free: Floats) -> FitWarning:
    """``free`` is the PSD in each band that free couplings leave."""
    own = fit.spectra.owners == 0
    frequency, closed, opened = (
        fit.spectra.limits.mean(axis=0)[own],
        *np.sqrt([fit.psd, free])[:, own],
    )
    details = {
        "loop": fit.model.loop,
        "frequency": frequency.tolist(),
        "asd_closed": closed.tolist(),
    }
    if fit.model.loop == "closed":
        message = (
            f"This run has too little injection for a fit in a closed loop: {name!r} {sign}. The "
            f"couplings are biased, and the noise may be far too high or too low. {_CALIBRATE}"
        )
        return FitWarning("closed-loop", message, name, details)
    band, unit = np.argsort(closed / opened)[len(closed) * 3 // 4], f" {fit.unit or 1}/√Hz"
    message = (
        f"There may be a closed loop: {name!r} {sign}. If so, the signals hold the noise, and this "
        f"run has too little injection to trust the fit. At {frequency[band]:.3g} Hz it leaves an "
        f"ASD of {closed[band]:.3g}{unit}. {_CALIBRATE} If the target cannot drive the signals, "
        f"free couplings leave at most {opened[band]:.2g}{unit} there: give --loop open --auto."
    )
    return FitWarning("closed-loop", message, name, details | {"asd_open": opened.tolist()})


def _unadvised(warning: FitWarning) -> FitWarning:
    message = f"The residual is still coherent with {warning.signal!r}, as it is in a closed loop."
    return replace(
        warning, message=message, details=warning.details | {"suggested_band": None, "loop": True}
    )


def _subtracted(fit: SettledFit, signal: int, sign: str) -> FitWarning:
    name = fit.names[signal]
    message = (
        f"{name!r} {sign}, and its {fit.kinds[signal].name} coupling takes out most of the target. "
        "If it holds the noise itself, as in a closed loop, the reported noise is too low. Fit a "
        f"plain gain on a run with injections ({assignment('--coupling', name, 'gain')}), or leave "
        "the signal out. If it is merely a slower sensor, give --loop open."
    )
    _, lead, _, _, typical = _following(fit, signal, fit.residual + fit.term(signal))
    details = {} if _shares(fit, signal) else {"lead": float(lead / (2 * np.pi * typical))}
    return FitWarning("noise-subtracted", message, name, details)
