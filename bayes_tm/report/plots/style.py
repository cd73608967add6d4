"""What all plots share."""

import io
import warnings
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from bayes_tm.files import PathLike, write_bytes
from bayes_tm.report.tables.text import printable

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
"""Okabe and Ito's palette, which stays distinct under each kind of colour blindness."""

_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "bayes_tm", "savefig.bbox": None}
"""Journals refuse Type 3 fonts, and an SVG's names would otherwise be random."""

_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 2}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def label(text: str, unit: str = "") -> str:
    """Return a user's text as Matplotlib must have it to draw it as it is."""
    return printable(f"{text} [{unit}]" if unit else text).replace("$", r"\$")


def figure(fig: Figure | None, width: float, height: float) -> Figure:
    """Size an empty figure for a plot: the one given, or a new one that pyplot will show."""
    if fig is None:
        from matplotlib import pyplot

        fig = pyplot.figure()
    fig.set_size_inches(width, height)
    fig.set_layout_engine("constrained")
    return fig


def image(fig: Figure, form: str = "png", dpi: int = 110) -> bytes:
    """Return a figure's file, which is the same for the same figure."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context(_SAVING):
        # A name in a script that the font lacks is drawn as boxes; the tables still have it.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        fig.savefig(buffer, format=form, dpi=dpi, **_OPTIONS[form])
    return buffer.getvalue()


def save_png(fig: Figure, path: PathLike, dpi: int = 110) -> None:
    write_bytes(path, image(fig, "png", dpi))
