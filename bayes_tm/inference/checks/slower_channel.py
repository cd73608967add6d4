"""slower-channel: a slow channel is held, interpolated or left sparse in a faster table."""

from bayes_tm.engine.mending.slow_channel import folded
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_site import ROBUST, Site
from bayes_tm.model.channels import factors

_FILLINGS = {
    "held": "each value is held until the next",
    "interpolated": "straight lines join its values",
    "sparse": "the rows between its values are empty",
}

_FOLDED = 0.25
"""A channel with this much of its typical PSD at half its rate was not filtered before sampling."""


def slower_channel(site: Site) -> FitWarning:
    fault, rate = site.faults[0], _rate(site)
    effect = site.effect(
        "falsifies the gains, the delays and the noise", "falsifies the gain and the delay"
    )
    return site.warning(
        f"{site.name} is a channel of {rate:.6g} Hz in a table of {site.recording.fs:.6g} Hz: "
        f"{_FILLINGS[fault.kind]}. {effect} Resample it with {ROBUST}.",
        rate=rate,
    )


def still_aliased(site: Site) -> list[FitWarning]:
    """Warn of a slow signal that resampling cannot put right."""
    if site.signal is None:
        return []
    factor = len(factors(site.recording, site.signal)) > 1
    if folded(site.recording[site.channel], site.faults[0], factor) < _FOLDED:
        return []
    rate = _rate(site)
    message = (
        f"{site.name} was resampled from {rate:.6g} Hz, but it is still strong at half that rate, "
        "so faster changes have probably folded into its samples. They act as noise in the signal, "
        "and lower its gain. Record it faster, or filter it before it is sampled."
    )
    return [site.warning(message, robust=False, rate=rate)]


def _rate(site: Site) -> float:
    return site.recording.fs / site.faults[0].figures["period"]
