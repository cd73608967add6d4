"""The report: one HTML page that needs no other file."""

import base64
import platform
from collections.abc import Mapping, Sequence
from functools import partial
from html import escape
from importlib.metadata import version
from typing import Any

from bayes_tm.errors import FitWarning
from bayes_tm.inference.measurement import Measurements
from bayes_tm.inference.results.measured import Measured
from bayes_tm.inference.results.result import Result
from bayes_tm.instruments.requirements import Compliance
from bayes_tm.markup import html_table
from bayes_tm.report import summary
from bayes_tm.report.events import TREND_NOTE, event_tables
from bayes_tm.report.faults import change_html, change_sentences, line_html
from bayes_tm.report.measurement import requirement_tables, share_table
from bayes_tm.report.noise_tables import (
    beyond_the_band,
    noise_model_doubts,
    noise_model_tables,
    noise_tables,
    own_noise_tables,
)
from bayes_tm.report.selection import by_relevance, grave_among
from bayes_tm.report.values import Table, Truth
from bayes_tm.version import __version__

_MOST_ROWS = 8

_PIXELS = 140
"""To an inch of a figure, at which its labels are about as large as the text."""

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
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.45em } h2 { font-size: 1.15em; margin-top: 2em; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em 1.4em .2em 0; border-bottom: 1px solid #e4e4e4; vertical-align: top }
th { white-space: nowrap } img { max-width: 100%; height: auto } summary { cursor: pointer }
.estimates { overflow-x: auto } .estimates td + td { white-space: nowrap }
.estimates td:first-child { min-width: 5em }
.verdict, .warning { padding: .5em .9em; margin: .6em 0; border-left: 5px solid #0072B2;
                     background: #eef5fa }
.warning, .doubt { border-color: #D55E00; background: #fdf3ec } .note { color: #555 }
"""


Images = Mapping[str, tuple[bytes, float]]
"""Each plot's PNG and its width in inches, by its name."""


def plots_of(images: Images, kind: str, text: str) -> str:
    found = [data for name, data in images.items() if name.split("-")[0] == kind]
    parts = [
        (f"<h3>Recording {number}</h3>" if len(found) > 1 else "")
        + f'<img alt="{text}" width="{_PIXELS * inches:.0f}" '
        f'src="data:image/png;base64,{base64.b64encode(data).decode()}">'
        for number, (data, inches) in enumerate(found, start=1)
    ]
    return f'<p class="note">{text}</p>' * bool(found) + "".join(parts)


def _all_noise_tables(found: Measured) -> list[Table]:
    return [table for k in range(found.recording_count) for table in noise_tables(found, k)]


def _noise_sections(found: Measured, images: Images, own: Sequence[Table] = ()) -> dict[str, Any]:
    plots = partial(plots_of, images)
    return {
        "Glitches, trend and tones": "".join(map(html_table, event_tables(found)))
        + f'<p class="note">{TREND_NOTE}</p>' * bool(found.trend),
        "Residual spectrum": plots("noise", "The smooth spectrum, and the mean level in each band.")
        + plots("allan", "The Allan deviation, from that spectrum.")
        + "".join(_folded(table, len(table)) for table in [*_all_noise_tables(found), *own])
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


def document(title: str, opening: str, notes: Sequence[str], sections: Mapping[str, Any]) -> str:
    """Return a whole page. The ``title`` and the ``notes`` are text, and the rest is HTML."""
    title, body = escape(title), "".join(f'<p class="note">{escape(line)}</p>' for line in notes)
    body += "".join(f"<h2>{name}</h2>{content}" for name, content in sections.items() if content)
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style></head>'
        f"<body><h1>{title}</h1>{opening}{body}</body></html>\n"
    )


def measurement_page(
    found: Measurements, images: Images, title: str, verdicts: Sequence[Compliance], command: str
) -> str:
    """Return the page of an applied calibration."""
    sections = {"What the robust fit changed": change_html(found.changes)}
    sections["Requirements"] = "".join(
        f"<pre>{escape(text)}</pre>" for text in requirement_tables(found, verdicts)
    )
    sections |= _noise_sections(found, images)
    sections["Noise budget"] += "".join(map(html_table, filter(None, [share_table(found)])))
    rows = [["item", "value"], ["command", command], ["release", f"bayes_tm {__version__}"]]
    rows.append(["SHA-256 of the calibration's channels", found.description.digest])
    sections["How this was made"] = html_table(rows)
    opening = verdict_html(found, found.warnings, "measurement", summary.PLUS_MINUS)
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
        "What the robust fit changed": change_html(result.robust),
        "Amplitudes and delays": _signals(result),
        "Shared lines": line_html(result.lines()),
        "Transfer functions": "".join(
            map(html_table, filter(None, [summary.coupling_table(result)]))
        )
        + plots(
            "response",
            "Each coupling that is a filter. A positive phase means that the target leads.",
        ),
        "Drift": plots("track", "Each amplitude or delay that was allowed to change with time."),
        "Against the simulated truth": truth and _folded(summary.truth_table(result, truth)),
        **_noise_sections(result, images, own_noise_tables(result)),
        "Band-by-band check": plots("octaves", _OCTAVES + few),
        "Posterior": plots(
            "corner",
            "Contours hold 50 and 90 % of the draws. Any dots are the draws themselves." + few,
        )
        + plots("trace", "Chains that mix well look like noise."),
        "How this was made": _origin(result, command),
    }
    opening = verdict_html(result, result.warnings, "fit", summary.verdict(result))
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


def verdict_html(result: Measured, warnings: Sequence[FitWarning], what: str, note: str) -> str:
    grave = grave_among(warnings, result.changes)
    minor = [w for w in warnings if w not in grave]
    if grave:
        opening = f"Read the warning{'s' * (len(grave) > 1)} before you quote this {what}."
    else:
        opening = f"The {what} passed its checks."
    shown = "".join(map(_warning, grave[:4]))
    shown += "".join(
        f'<p class="warning">{escape(text)}</p>' for text in noise_model_doubts(result)
    )
    for group, text in (
        (grave[4:], "Further warnings"),
        (minor, "Remarks, such as delays that are not measured"),
    ):
        if group:
            inner = "".join(map(_warning, group))
            state = " open" * (len(group) < 3)
            shown += f"<details{state}><summary>{text}: {len(group)}</summary>{inner}</details>"
    return (
        f'<p class="verdict{" doubt" * bool(grave)}"><strong>{opening}</strong> {note}</p>{shown}'
    )


def _warning(warning: FitWarning) -> str:
    return f'<p class="warning"><code>{escape(warning.code)}</code> {escape(warning.message)}</p>'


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
        return note + _folded(summary.signal_table(result))
    ranked = by_relevance(result)
    count = max(1, sum(result.relevance[name].log_bayes_factor > 0 for name in ranked))
    return note + _folded(summary.signal_table(result, ranked), min(count, 2 * _MOST_ROWS))


def _folded(rows: Sequence[Sequence[str]], count: int = 2 * _MOST_ROWS) -> str:
    rest = rows[count + 1 :]
    more = f"<details><summary>{len(rest)} more</summary>{html_table([rows[0], *rest])}</details>"
    return f'<div class="estimates">{html_table(rows[: count + 1])}{more * bool(rest)}</div>'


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
