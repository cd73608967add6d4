"""A result's values, with their errors and units, as tables and plots both show them."""

from collections.abc import Mapping

from bayes_tm.arrays import Floats
from bayes_tm.inference.results.measured import Measured
from bayes_tm.inference.results.result import Result
from bayes_tm.phrases import measurement
from bayes_tm.report.tables.text import ratio_unit

Table = list[list[str]]
Truth = Mapping[str, Mapping[str, float]]


def amplitude_unit(result: Result, name: str) -> str:
    about = result.description
    return ratio_unit(about.units[about.target], about.units[name])


def unit_of(key: str, amplitude: str) -> str:
    """Return the unit of one of a coupling's values, such as ``"delay"`` or ``"frequency_2"``."""
    return {"amplitude": amplitude, "delay": "s", "frequency": "Hz"}.get(key.split("_")[0], "")


def value_unit(result: Result, name: str, key: str) -> str:
    return unit_of(key, amplitude_unit(result, name))


def estimate(draws: Floats) -> str:
    offsets = draws - draws[0]
    return measurement(draws[0] + offsets.mean(), offsets.std(ddof=1))


def recording_labels(result: Measured) -> list[str]:
    """Return what opens a line about each recording: nothing, if there is only one."""
    count = result.recording_count
    return [f"Recording {k + 1}: " * (count > 1) for k in range(count)]
