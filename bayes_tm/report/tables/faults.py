"""What a robust fit changed, and the shared lines, as text and tables."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence

from bayes_tm.engine.lines import Line
from bayes_tm.inference.results.changes import Changes
from bayes_tm.phrases import measurement
from bayes_tm.report.tables.text import printable

_WIDENED = 1.005
"""Errors that are widened by less are printed as they were."""


def change_sentences(found: Changes | None) -> list[str]:
    if found is None:
        return []
    several = len(found.noise_level) > 1
    sentences = [f"Recording {c.recording + 1}: " * several + c.message for c in found.changes]
    if found.error_factor > _WIDENED:
        sentences.append(f"The errors are {100 * (found.error_factor - 1):.2g} % wider for this.")
    return sentences or ["The samples are sound and the noise is steady, so nothing was changed."]


def change_text(found: Changes | None) -> str:
    lines = [
        textwrap.fill(printable(text), 100, initial_indent="  ", subsequent_indent="    ")
        for text in change_sentences(found)
    ]
    return "\n".join(["Robust fit:", *lines]) if lines else ""


def line_table(lines: Sequence[Line]) -> list[list[str]]:
    """Return a row for each line under a heading, or no rows if there is none."""
    rows = [
        [
            line.signal,
            f"{line.frequency:.6g}",
            measurement(line.gain, line.gain_error),
            measurement(math.degrees(line.phase), math.degrees(line.phase_error)),
            f"{100 * line.share:.1f} %",
        ]
        for line in lines
    ]
    return [["signal", "line [Hz]", "gain", "phase [°]", "share of the fit"], *rows] if rows else []


def single_lines(lines: Sequence[Line]) -> list[Line]:
    """Return the lines that are a signal's only one in their recording."""
    counts = Counter((line.signal, line.recording) for line in lines)
    return [line for line in lines if counts[line.signal, line.recording] == 1]
