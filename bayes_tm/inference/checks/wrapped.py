"""wrapped: a phase or a counter jumps by its period."""

from bayes_tm.data.faults.when import counted
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_site import ROBUST, Site


def wrapped(site: Site) -> FitWarning:
    period = site.faults[0].figures["period"]
    effect = site.effect("hides the couplings, and swamps the noise", "hides the coupling")
    return site.warning(
        f"{site.name} wraps around: it has {counted(site.count, 'jump')} of one period, "
        f"{site.value(period)}, {site.times()}. {effect} Unwrap it with {ROBUST}.",
        period=period,
    )
