"""The report of a campaign, and what a notebook shows of one."""

import json
from html import escape

from bayes_tm.campaigns.result import Campaign
from bayes_tm.markup import html_table
from bayes_tm.report.campaign import tables
from bayes_tm.report.pages.parts import Images, document, folded, plots_of, verdict_html
from bayes_tm.report.tables.text import density_unit
from bayes_tm.version import __version__

_SHOWN_RUNS = 30
"""The rest of a table is folded away."""


_CAPTIONS = {
    "trends": "The smooth spectrum of each run, at each frequency.",
    "spectra": "The median of each run's smooth spectrum, without its lines.",
    "spectrogram": "Red is noisier than the campaign's median at that frequency, and blue is "
    "quieter. Brief runs are drawn wider than they are. Grey has no data.",
    "couplings": "Each run's own fit, for at most four signals. A smooth coupling has its plateau.",
}


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def campaign_page(found: Campaign, images: Images, command: str) -> str:
    def plot(name: str) -> str:
        return plots_of(images, name, _CAPTIONS[name])

    trends, failures = tables.trend_table(found), tables.failure_table(found)
    couplings = tables.coupling_table(found)
    warnings = [[run.name, w.code, w.message] for run in found.runs for w in run.warnings]
    origin = [["item", "value"], *[["command", command]] * bool(command)]
    origin.append(["settings", json.dumps(found.settings, ensure_ascii=False)])
    origin.append(["release", f"bayes_tm {__version__}"])
    sections = {
        "The noise against time": (folded(trends) + _note(tables.TREND_NOTE) if trends else "")
        + plot("trends"),
        "Spectra": plot("spectra") + plot("spectrogram"),
        "Couplings": couplings and plot("couplings") + folded(couplings, _SHOWN_RUNS // 3),
        "Pieces that gave no result": failures and _wrapping(failures),
        "The pieces": _note(f"The ASD is in {density_unit(found.unit)}.")
        + folded(tables.run_table(found), _SHOWN_RUNS),
        "Each piece's warnings": warnings and _wrapping([["piece", "code", "message"], *warnings]),
        "How this was made": _wrapping(origin),
    }
    opening = verdict_html(found.warnings, None, "campaign")
    return document(tables.headline(found), opening, tables.record_lines(found), sections)


def _wrapping(rows: list[list[str]], shown: int = 8) -> str:
    """Return a table whose last column is prose, and which is folded away if it is long."""
    # The page lets words break anywhere, so long prose would squeeze the other columns to a letter.
    text = html_table(rows).replace("text-align:left", "text-align:left;min-width:9em")
    if len(rows) > shown:
        return f"<details><summary>All {len(rows) - 1}</summary>{text}</details>"
    return text


def notebook_view(found: Campaign) -> str:
    caption = f"{tables.headline(found)}. {' '.join(tables.record_lines(found))}"
    warnings = [["warning", ""], *([w.code, w.message] for w in found.warnings)]
    trends = tables.trend_table(found)
    text = (
        html_table(trends, f"{caption} {tables.TREND_NOTE}") if trends else html_table([[caption]])
    )
    return text + html_table(warnings) * bool(found.warnings)
