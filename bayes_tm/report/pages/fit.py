"""The page of a fit and that of ``apply``, and what a notebook shows of a result."""

import platform
from collections.abc import Sequence
from functools import partial
from html import escape
from importlib.metadata import version
from typing import Any

from bayes_tm.engine.lines import Line
from bayes_tm.inference.measurement import Measurements
from bayes_tm.inference.results.changes import Changes
from bayes_tm.inference.results.measured import Measured
from bayes_tm.inference.results.result import Result
from bayes_tm.instruments.requirements import Compliance
from bayes_tm.markup import html_table
from bayes_tm.report.pages.parts import Images, document, folded, plots_of, verdict_html
from bayes_tm.report.tables import summary
from bayes_tm.report.tables.events import TREND_NOTE, event_tables
from bayes_tm.report.tables.faults import change_sentences, line_table
from bayes_tm.report.tables.measurement import requirement_tables, share_table
from bayes_tm.report.tables.noise import (
    beyond_the_band,
    noise_model_doubts,
    noise_model_tables,
    noise_tables,
    own_noise_tables,
)
from bayes_tm.report.tables.selection import by_relevance
from bayes_tm.report.tables.values import Table, Truth
from bayes_tm.version import __version__

_MOST_ROWS = 8


_FEW = " Four signals are shown: any that are in doubt, then those that matter most."
_OCTAVES = (
    "Where a gain and a delay suffice, the octaves agree with the fit. A hollow point makes no "
    "claim: there a signal has next to no bearing on the fit, and may be mostly its own noise or "
    "that of a control loop, which misleads a fit to that octave alone. A triangle points to a "
    "value off the scale."
)
_BUDGET = (
    "Welch spectra of the target and of each subtracted term. The shaded steps are the 90 % "
    "intervals of their means in each band."
)
_LOOP = " A signal that a control loop makes from the target is coherent with it for that reason."
_VARIANCE = (
    "The last column is the share of the target's variance in the band. Correlated signals also "
    "have a part in common, which is negative where they cancel."
)
_REMOVED = (
    "“Noise removed” is the share of the power that it takes out of what the other signals "
    "leave, averaged over the band, so the shares do not add up to 100 %."
)


def _all_noise_tables(found: Measured) -> list[Table]:
    return [table for k in range(found.recording_count) for table in noise_tables(found, k)]


def _noise_sections(found: Measured, images: Images, own: Sequence[Table] = ()) -> dict[str, Any]:
    plots = partial(plots_of, images)
    return {
        "Glitches, trend and tones": "".join(map(html_table, event_tables(found)))
        + f'<p class="note">{TREND_NOTE}</p>' * bool(found.trend),
        "Residual spectrum": plots("noise", "The smooth spectrum, and the mean level in each band.")
        + plots("allan", "The Allan deviation, from that spectrum.")
        + "".join(folded(table, len(table)) for table in [*_all_noise_tables(found), *own])
        + "".join(f'<p class="note">{text}</p>' for text in beyond_the_band(found)),
        "Noise model": "".join(map(html_table, noise_model_tables(found))),
        "Noise budget": plots("budget", _BUDGET)
        + plots(
            "coherence", "The target's coherence with the signals, with 90 % intervals." + _LOOP
        ),
        "Before and after": plots(
            "series", "The series at all frequencies, not the band alone, each on its own scale."
        ),
    }


def measurement_page(
    found: Measurements, images: Images, title: str, verdicts: Sequence[Compliance], command: str
) -> str:
    """Return the page of an applied calibration."""
    sections = {"What the robust fit changed": _changes(found.changes)}
    sections["Requirements"] = "".join(
        f"<pre>{escape(text)}</pre>" for text in requirement_tables(found, verdicts)
    )
    sections |= _noise_sections(found, images)
    sections["Noise budget"] += "".join(map(html_table, filter(None, [share_table(found)])))
    rows = [["item", "value"], ["command", command], ["release", f"bayes_tm {__version__}"]]
    rows.append(["SHA-256 of the calibration's channels", found.description.digest])
    sections["How this was made"] = html_table(rows)
    opening = verdict_html(
        found.warnings, found.changes, "measurement", summary.PLUS_MINUS, noise_model_doubts(found)
    )
    return document(title, opening, summary.record_lines(found), sections)


def page(result: Result, images: Images, command: str, truth: Truth | None = None) -> str:
    """Return the page of a fit."""
    plots = partial(plots_of, images)
    few = _FEW * (len(result.description.signals) > 4)
    sections = {
        "What --auto changed": "".join(
            f"<p>{number}. <code>{escape(one.code)}</code> {escape(one.message)}</p>"
            for number, one in enumerate(result.remedies, start=1)
        ),
        "The models that --auto judged": _trials(result),
        "What the robust fit changed": _changes(result.robust),
        "Amplitudes and delays": _signals(result),
        "Shared lines": _lines(result.lines()),
        "Transfer functions": "".join(
            map(html_table, filter(None, [summary.coupling_table(result)]))
        )
        + plots(
            "response",
            "Each coupling that is a filter. A positive phase means that the target leads.",
        ),
        "Drift": plots("track", "Each amplitude or delay that was allowed to change with time."),
        "Against the simulated truth": truth and folded(summary.truth_table(result, truth)),
        **_noise_sections(result, images, own_noise_tables(result)),
        "Band-by-band check": plots("octaves", _OCTAVES + few),
        "Posterior": plots(
            "corner",
            "Contours hold 50 and 90 % of the draws. Any dots are the draws themselves." + few,
        )
        + plots("trace", "Chains that mix well look like noise."),
        "How this was made": _origin(result, command),
    }
    opening = verdict_html(
        result.warnings, result.changes, "fit", summary.verdict(result), noise_model_doubts(result)
    )
    return document(summary.headline(result), opening, summary.record_lines(result), sections)


def _trials(result: Result) -> str:
    rows = [[one.model, f"{one.score:.0f}", "kept" * one.kept] for one in result.trials]
    return html_table([["model", "score", ""], *rows]) if rows else ""


def notebook_view(result: Result) -> str:
    """Return the tables of a result, as a notebook shows them."""
    tables = [*filter(None, [summary.coupling_table(result)]), *event_tables(result)]
    tables += _all_noise_tables(result)
    tables += noise_model_tables(result)
    tables += [[[text]] for text in noise_model_doubts(result)]
    if result.robust:
        tables.insert(0, [["robust fit"], *([text] for text in change_sentences(result.robust))])
    if result.remedies:
        tables.insert(0, [["remedy", ""], *([one.code, one.message] for one in result.remedies)])
    if result.warnings:
        tables.insert(0, [["warning", ""], *([w.code, w.message] for w in result.warnings)])
    caption = ". ".join(
        [summary.headline(result), *summary.record_lines(result), summary.verdict(result)]
    )
    caption += f" {summary.PLUS_MINUS}"
    return html_table(summary.signal_table(result), caption) + "".join(map(html_table, tables))


def _signals(result: Result) -> str:
    names = result.description.signals
    if not names:
        return ""
    note = (
        f'<p class="note">{summary.PLUS_MINUS} A positive delay means that the '
        "target lags. A positive ln Bayes factor means that the data favour keeping the signal. "
        f"{_VARIANCE if result.has_projection else _REMOVED}</p>"
    )
    if len(names) <= _MOST_ROWS:
        return note + folded(summary.signal_table(result))
    ranked = by_relevance(result)
    count = max(1, sum(result.relevance[name].log_bayes_factor > 0 for name in ranked))
    return note + folded(summary.signal_table(result, ranked), min(count, 2 * _MOST_ROWS))


def _changes(found: Changes | None) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in change_sentences(found))
    return f"<ul>{items}</ul>" if items else ""


def _lines(lines: Sequence[Line]) -> str:
    if not lines:
        return ""
    note = (
        '<p class="note">Each line that the target shares with a signal, with the gain and the '
        "phase at that line alone. A positive phase means that the target leads.</p>"
    )
    table = html_table(line_table(lines))
    return note + (
        table
        if len(lines) <= 8
        else f"<details><summary>{len(lines)} lines</summary>{table}</details>"
    )


def _origin(result: Result, command: str) -> str:
    about = result.description
    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy", about.sampler)]
    rows = [["item", "value"]]
    if command:
        rows.append(["command", command])
    rows.append(["seed", str(about.seed)])
    if found := result.log_evidence:
        rows.append(["ln evidence", summary.evidence(found)])
    versions = [
        f"bayes_tm {result.origin.release}",
        f"Python {platform.python_version()}",
        *libraries,
    ]
    rows.append(["versions", ", ".join(versions)])
    rows += [[f"SHA-256 of {s.name}", s.sha256] for s in result.origin.inputs if s.sha256]
    rows.append(["SHA-256 of the fitted channels", about.digest])
    priors = [("parameter", "prior"), *zip(about.parameters, about.priors, strict=True)]
    return f"{html_table(rows)}<details><summary>Priors</summary>{html_table(priors)}</details>"
