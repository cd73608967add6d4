"""LISA: the link, its response to a wave, and fitting through time-delay interferometry."""

from bayes_tm.instruments.lisa.arms import LINKS, Arms, smooth_ranging
from bayes_tm.instruments.lisa.attenuation import undo_attenuation
from bayes_tm.instruments.lisa.combination import Combination, combine
from bayes_tm.instruments.lisa.constellation import Constellation
from bayes_tm.instruments.lisa.couplings import Coupling, stiffness_couplings, tilt_couplings
from bayes_tm.instruments.lisa.instrument_file import (
    read_lisainstrument,
    read_tilt_coefficients,
    read_tilt_noise,
)
from bayes_tm.instruments.lisa.link import DragFree, Link
from bayes_tm.instruments.lisa.simulator import Noise, simulate, simulate_link
from bayes_tm.instruments.lisa.tdi import michelson
from bayes_tm.instruments.lisa.tilt import TiltFit, fit_tilt
from bayes_tm.instruments.lisa.wave import Monochromatic, Sampled, Wave

__all__ = [
    "LINKS",
    "Arms",
    "Combination",
    "Constellation",
    "Coupling",
    "DragFree",
    "Link",
    "Monochromatic",
    "Noise",
    "Sampled",
    "TiltFit",
    "Wave",
    "combine",
    "fit_tilt",
    "michelson",
    "read_lisainstrument",
    "read_tilt_coefficients",
    "read_tilt_noise",
    "simulate",
    "simulate_link",
    "smooth_ranging",
    "stiffness_couplings",
    "tilt_couplings",
    "undo_attenuation",
]
