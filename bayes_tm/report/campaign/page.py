"""The report of a campaign, and what a notebook shows of one."""

import json
from html import escape

from bayes_tm.campaigns.result import Campaign
from bayes_tm.errors import FitWarning
from bayes_tm.markup import html_table
from bayes_tm.report.campaign import tables
from bayes_tm.report.pages.parts import Images, document, folded, plots_of, warning_html
from bayes_tm.report.tables.selection import grave_among
from bayes_tm.report.tables.text import density_unit
from bayes_tm.version import __version__

_SHOWN_RUNS = 30
"""The rest of a table is folded away."""

_HARMLESS = ("read-whole", "short-remainder")

_CAPTIONS = {
    "trends": "The smooth spectrum of each run, at each frequency.",
    "spectra": "The median of each run's smooth spectrum, without its lines.",
    "spectrogram": "Red is noisier than the campaign's median at that frequency, and blue is "
    "quieter. Brief runs are drawn wider than they are. Grey has no data.",
    "couplings": "Each run's own fit, for at most four signals. A smooth coupling has its plateau.",
}


def _opening(found: Campaign) -> str:
    grave = [w for w in grave_among(found.warnings, None) if w.code not in _HARMLESS]
    minor = [w for w in found.warnings if w not in grave]
    verdict = "The campaign passed its checks."
    if grave:
        verdict = f"Read the warning{'s' * (len(grave) > 1)} before you quote this campaign."
    text = f'<p class="verdict{" doubt" * bool(grave)}"><strong>{verdict}</strong></p>'
    text += "".join(map(warning_html, grave[:4]))
    return text + _details("Further warnings", grave[4:]) + _details("Remarks", minor)


def _details(title: str, warnings: list[FitWarning]) -> str:
    inner = "".join(map(warning_html, warnings))
    return f"<details><summary>{title}: {len(warnings)}</summary>{inner}</details>" * bool(inner)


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
    return document(tables.headline(found), _opening(found), tables.record_lines(found), sections)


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
