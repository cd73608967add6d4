"""LISA Pathfinder: its dynamics in closed loop, and what a fit says about the hardware."""

from bayes_tm.instruments.lpf.glitches import Glitch, random_glitches
from bayes_tm.instruments.lpf.injections import Tone, schedule
from bayes_tm.instruments.lpf.instrument import BAND, LEAK, MAX_DELAY, SIGNALS, TARGET, Pathfinder
from bayes_tm.instruments.lpf.off_axis import FULL_SIGNALS
from bayes_tm.instruments.lpf.physics import physical_parameters
from bayes_tm.instruments.lpf.simulator import AT_REST, SET_POINTS, Offsets, simulate, truth
from bayes_tm.instruments.requirements import against_requirements

__all__ = [
    "AT_REST",
    "BAND",
    "FULL_SIGNALS",
    "LEAK",
    "MAX_DELAY",
    "SET_POINTS",
    "SIGNALS",
    "TARGET",
    "Glitch",
    "Offsets",
    "Pathfinder",
    "Tone",
    "against_requirements",
    "physical_parameters",
    "random_glitches",
    "schedule",
    "simulate",
    "truth",
]
