"""dropout: a channel is stuck, zeroed, or bridged by a straight line."""

from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_site import ROBUST, Site

_STATES = {"zeroed": "is exactly zero", "stuck": "is stuck", "bridged": "is a straight line"}


def dropout(site: Site) -> FitWarning:
    kinds = dict.fromkeys(fault.kind for fault in site.faults)
    seen = "; and ".join(f"{_STATES[kind]} {site.times(kind)}" for kind in kinds)
    effect = site.effect(
        "lowers the gains, and falsifies the noise",
        "leaves the coupling in the residual there, which raises the noise",
    )
    return site.warning(
        f"{site.name} {seen}: {site.share} of its samples are no measurements. {effect} "
        f"Leave them out with {ROBUST}."
    )
