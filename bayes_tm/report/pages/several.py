"""The page of several targets, which leads to each one's own."""

from collections.abc import Mapping, Sequence
from html import escape

from bayes_tm.errors import FitWarning
from bayes_tm.inference.results.measured import Measured
from bayes_tm.markup import html_table
from bayes_tm.noise.matrix import NoiseMatrix
from bayes_tm.report.pages.parts import Images, document, plots_of, verdict_html
from bayes_tm.report.tables.noise import noise_model_doubts
from bayes_tm.report.tables.several import coherence_table

_MATRIX = (
    "The residuals' spectra, and each pair's squared coherence and phase, with 90 % intervals. A "
    "phase is shown where the coherence is clear, and is positive where the first target leads."
)


def target_folder(index: int) -> str:
    """A target's name may be any text, so its folder goes by its place."""
    return f"target-{index + 1}"


def verdict(
    targets: Mapping[str, Measured], warnings: Sequence[FitWarning], what: str, note: str = ""
) -> str:
    doubts = [
        f"{name}: {text}" for name, own in targets.items() for text in noise_model_doubts(own)
    ]
    return verdict_html(warnings, next(iter(targets.values())).changes, what, escape(note), doubts)


def page(
    title: str,
    notes: Sequence[str],
    opening: str,
    sections: Mapping[str, str],
    matrix: NoiseMatrix,
    images: Images,
) -> str:
    """Return a page that leads to each target's own, after some ``sections``."""
    links = "".join(
        f'<li><a href="{target_folder(k)}/report.html">{escape(name)}</a></li>'
        for k, name in enumerate(matrix.names)
    )
    noise = plots_of(images, "noise_matrix", _MATRIX) + html_table(coherence_table(matrix))
    own = {"Noise matrix": noise, "The whole report of each target": f"<ul>{links}</ul>"}
    return document(title, opening, notes, {**sections, **own})
