"""outlier: spikes, fill values, steps and bursts."""

import numpy as np

from bayes_tm.data.faults.when import counted
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_site import ROBUST, Site

_NOUNS = {"fill": "run", "spike": "spike", "step": "step", "burst": "burst"}


def outlier(site: Site) -> FitWarning:
    seen = []
    for kind, noun in _NOUNS.items():
        faults = [fault for fault in site.faults if fault.kind == kind]
        if not faults:
            continue
        count, sizes = len(site.spans(kind)), [f.sizes for f in faults if f.sizes is not None]
        text = counted(count, noun)
        if kind == "fill":
            values = " and ".join(f"{fault.figures['value']:.10g}" for fault in faults)
            text += f" of the fill value {values}"
        elif sizes:
            largest = f"{np.abs(np.concatenate(sizes)).max():.3g}"
            text += f" of {'up to ' * (count > 1)}{site.value(float(largest))}"
        seen.append(f"{text} {site.times(kind)}")
    effect = site.effect(
        "raises the noise and widens the errors",
        "pulls the gain towards zero, and one large sample can hide the coupling altogether",
    )
    return site.warning(f"{site.name} has {'; and '.join(seen)}. {effect} Mend it with {ROBUST}.")
