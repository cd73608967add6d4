"""Glitches, trends and tones, as tables."""

from typing import Any

import numpy as np

from bayes_tm.inference.results.measured import Measured
from bayes_tm.phrases import measurement
from bayes_tm.report.tables.text import UNKNOWN_UNIT
from bayes_tm.report.tables.values import Table, estimate, recording_labels

_MOST_GLITCHES = 10

TREND_NOTE = (
    "A trend lies below the lowest bin. Its error takes the spectrum to go on as a power law."
)


def event_tables(found: Measured) -> list[Table]:
    about, events, whose = found.description, found.events, recording_labels(found)
    unit, tables = about.units[about.target] or UNKNOWN_UNIT, []
    if events.glitches:
        impulse = unit.removesuffix("^2") if unit.endswith("/s^2") else f"{unit} s"
        rows = [["glitch at", "± [s]", "decay [s]", f"impulse [{impulse}]", "SNR"]]
        least = sorted(glitch.snr for glitch in events.glitches)[-_MOST_GLITCHES:][0]
        for one in (glitch for glitch in events.glitches if glitch.snr >= least):
            sd, clock = float(one.time.std()), found.series(one.recording).clock
            when = clock.when(round(float(one.time.mean()), 1 - int(np.floor(np.log10(sd)))))
            decay = estimate(one.decay) if one.orders == 1 else f"about {one.decay[0]:.2g}"
            cells = [f"{sd:.2g}", decay, estimate(one.impulse), f"{one.snr:.1f}"]
            rows.append([whose[one.recording] + when, *cells])
        more = len(events.glitches) - len(rows) + 1
        tables.append(rows + [[f"and {more} weaker", "", "", "", ""]] * bool(more))
    if events.trend:
        rows = [["trend", "coefficient, about the middle"]]
        for power in events.trend:
            raised = f"^{power.power}" * (power.power > 1)
            value = f"{estimate(power.coefficient)} {unit}/s{raised}"
            rows.append([f"{whose[power.recording]}t{raised}", value])
        tables.append(rows)
    if events.tones:
        rows = [["tone [Hz]", f"amplitude [{unit}]", "phase [°]"]]
        for tone in events.tones:
            phase = measurement(*np.degrees([tone.phase.mean(), tone.phase.std()]))
            rows.append(
                [f"{whose[tone.recording]}{tone.frequency:.9g}", estimate(tone.amplitude), phase]
            )
        tables.append(rows)
    return tables


def glitch_columns(found: Measured) -> dict[str, Any]:
    """Return the table of ``glitches.csv``."""
    glitches, table = found.glitches, dict[str, Any]()
    table["recording"] = np.array([one.recording for one in glitches])
    for key in ("time", "decay", "impulse"):
        draws = np.array([getattr(one, key) for one in glitches])
        table |= {key: draws.mean(axis=1), f"{key}_error": draws.std(axis=1)}
    return table | {
        key: np.array([getattr(one, key) for one in glitches]) for key in ("snr", "orders")
    }
