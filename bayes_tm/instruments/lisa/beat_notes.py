"""From the interferometers' beat notes to the links, and to the differences of the clocks."""

from collections.abc import Mapping

from bayes_tm.arrays import Floats
from bayes_tm.instruments.lisa.arms import LINKS, Arms
from bayes_tm.instruments.lisa.tdi import Delay

Benches = Mapping[str, Floats]

INTERFEROMETERS = ("sci", "tmi", "ref")
_LEFT = LINKS[:3]
_NEIGHBOUR = {"12": "13", "23": "21", "31": "32", "13": "12", "21": "23", "32": "31"}


def intermediary(beats: Mapping[str, Benches], delay: Delay) -> dict[str, Floats]:
    """Return η from the science, test-mass and reference interferometers of each bench::

    xi_ij  = sci_ij + (ref_ij - tmi_ij) / 2 + D_ij (ref_ji - tmi_ji) / 2
    eta_12 = xi_12 + D_12 (ref_21 - ref_23) / 2        eta_13 = xi_13 + (ref_12 - ref_13) / 2
    """
    science, mass, reference = (beats[name] for name in INTERFEROMETERS)
    links = {}
    for near in LINKS:
        far = near[::-1]
        here, there = reference[near] - mass[near], reference[far] - mass[far]
        if near in _LEFT:
            there = there + reference[far] - reference[_NEIGHBOUR[far]]
        else:
            here = here + reference[_NEIGHBOUR[near]] - reference[near]
        links[near] = science[near] + (here + delay(near, there)) / 2
    return links


def clock_differences(
    sidebands: Mapping[str, Benches], modulation: Mapping[str, float], arms: Arms
) -> dict[str, Floats]:
    """Return ``D_ij q_j - q_i`` from the sideband beat notes less their carriers (Hz).

    The right-hand benches have the noisier modulation. The reference interferometers measure
    its excess over the left-hand ones, which is taken out.
    """
    science, reference = sidebands["sci"], sidebands["ref"]
    excess = {k[0]: (reference[k] - reference[_NEIGHBOUR[k]]) / 2 for k in _LEFT}
    differences = {}
    for k in LINKS:
        noise = arms.delay(k, excess[k[1]], "velocity") if k in _LEFT else -excess[k[0]]
        differences[k] = (science[k] - noise) / modulation[k[::-1]]
    return differences
