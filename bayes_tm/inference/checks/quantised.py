"""quantised: a channel is rounded to coarse steps."""

from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_site import ROBUST, Site


def quantised(site: Site) -> FitWarning:
    fault, figures = site.faults[0], site.faults[0].figures
    seen = f"{site.name} is rounded to steps of {site.value(figures['step'])} throughout"
    asd = figures["step"] / (6 * site.recording.fs) ** 0.5
    if fault.kind == "target":
        effect = (
            f"That alone gives an ASD of {asd:.3g}, which is {100 * figures['noise_share']:.0f} % "
            "of the noise's power. The gains stand, but the spectrum is that of the rounding. "
            "Record more digits."
        )
    elif fault.kind == "slow":
        effect = (
            "It dwells on each level, so its higher frequencies are all rounding, which pulls the "
            "gain towards zero. Fit only the frequencies at which it moves (--band), or record "
            "more digits."
        )
    elif "bias" in figures:
        effect = (
            f"That lowers the gain by about {100 * figures['bias']:.2g} %, or "
            f"{figures['errors']:.2g} errors, and adds to the noise. Allow for it with {ROBUST}, "
            "unless the target follows the rounded values themselves."
        )
    else:
        lower = f"lowers the gain by {100 * figures['share']:.2g} % or more"
        effect = f"{site.effect(f'adds noise with an ASD of {asd:.3g}', lower)} See {ROBUST}."
    known = {key: float(value) for key, value in figures.items() if key in ("step", "bias")}
    return site.warning(f"{seen}. {effect}", fault.kind == "coarse", asd=asd, **known)
