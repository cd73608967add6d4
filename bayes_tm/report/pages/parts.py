"""What every page is made of: its frame, its verdict, its plots and its long tables."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from bayes_tm.errors import FitWarning
from bayes_tm.inference.results.changes import Changes
from bayes_tm.markup import html_table
from bayes_tm.report.tables.selection import grave_among

_PIXELS = 140
"""To an inch of a figure, at which its labels are about as large as the text."""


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


def plots_of(images: Images, kind: str, text: str) -> str:
    found = [data for name, data in images.items() if name.split("-")[0] == kind]
    parts = [
        (f"<h3>Recording {number}</h3>" if len(found) > 1 else "")
        + f'<img alt="{text}" width="{_PIXELS * inches:.0f}" '
        f'src="data:image/png;base64,{base64.b64encode(data).decode()}">'
        for number, (data, inches) in enumerate(found, start=1)
    ]
    return f'<p class="note">{text}</p>' * bool(found) + "".join(parts)


def folded(rows: Sequence[Sequence[str]], count: int = 16) -> str:
    rest = rows[count + 1 :]
    more = f"<details><summary>{len(rest)} more</summary>{html_table([rows[0], *rest])}</details>"
    return f'<div class="estimates">{html_table(rows[: count + 1])}{more * bool(rest)}</div>'


def verdict_html(
    warnings: Sequence[FitWarning],
    changes: Changes | None,
    what: str,
    note: str = "",
    doubts: Sequence[str] = (),
) -> str:
    """Return a page's opening. The ``doubts`` are shown, and do not change the verdict."""
    grave = grave_among(warnings, changes)
    minor = [w for w in warnings if w not in grave]
    if grave:
        opening = f"Read the warning{'s' * (len(grave) > 1)} before you quote this {what}."
    else:
        opening = f"The {what} passed its checks."
    shown = "".join(map(_warning, grave[:4]))
    shown += "".join(f'<p class="warning">{escape(text)}</p>' for text in doubts)
    for group, text in ((grave[4:], "Further warnings"), (minor, "Remarks")):
        if group:
            inner = "".join(map(_warning, group))
            state = " open" * (len(group) < 3)
            shown += f"<details{state}><summary>{text}: {len(group)}</summary>{inner}</details>"
    return (
        f'<p class="verdict{" doubt" * bool(grave)}"><strong>{opening}</strong> {note}</p>{shown}'
    )


def _warning(warning: FitWarning) -> str:
    return f'<p class="warning"><code>{escape(warning.code)}</code> {escape(warning.message)}</p>'
