"""clipped: a channel is cut off at a rail."""

from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_site import ROBUST, Site


def clipped(site: Site) -> FitWarning:
    rails = sorted(fault.figures["rail"] for fault in site.faults)
    effect = site.effect(f"lowers the gains by about {site.share}", "raises the gain and the noise")
    return site.warning(
        f"{site.name} is clipped at {' and '.join(map(site.value, rails))} in {site.share} of its "
        f"samples, {site.times()}. {effect} Allow for it with {ROBUST}.",
        rails=rails,
    )
