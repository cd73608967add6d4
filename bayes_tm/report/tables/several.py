"""The summary of a fit of several targets."""

from itertools import combinations

import numpy as np

from bayes_tm.inference.results.several import Results
from bayes_tm.noise.matrix import NoiseMatrix
from bayes_tm.phrases import measurement
from bayes_tm.report.tables import summary as single
from bayes_tm.report.tables.text import columns, printable
from bayes_tm.report.tables.values import Table

_ROWS, _MOST_PAIRS = 5, 6


def how_fitted(results: Results) -> str:
    alone = [repr(name) for name in results if name not in results.together]
    parts = [f"Fitted together, under one noise matrix: {', '.join(map(repr, results.together))}."]
    parts = parts if results.together else []
    return " ".join(parts + [f"Each fitted on its own: {', '.join(alone)}."] * bool(alone))


def coherent_pairs(matrix: NoiseMatrix) -> list[tuple[int, int]]:
    """Return the pairs of targets that are most coherent, in their order."""
    pairs = sorted(
        combinations(range(len(matrix.names)), 2),
        key=lambda pair: -matrix.coherence[:, pair[0], pair[1]].mean(),
    )
    return sorted(pairs[:_MOST_PAIRS])


def coherence_table(matrix: NoiseMatrix) -> Table:
    pairs, (low, high) = coherent_pairs(matrix), matrix.interval("coherence")
    rows = [["frequency [Hz]", *(f"{matrix.names[m]} with {matrix.names[n]}" for m, n in pairs)]]
    wanted = np.geomspace(matrix.frequency[0], matrix.frequency[-1], _ROWS)
    for band in np.unique(np.searchsorted(matrix.high[:-1], wanted)):
        errors = (high[band] - low[band]) / 3.29
        cells = (measurement(matrix.coherence[band][pair], errors[pair]) for pair in pairs)
        rows.append([f"{matrix.frequency[band]:.3g}", *cells])
    return rows


def coherence_text(matrix: NoiseMatrix) -> str:
    return f"The residuals' squared coherence:\n{columns(coherence_table(matrix))}"


def summary(results: Results, with_warnings: bool = True) -> str:
    parts = [single.summary(result, with_warnings=False) for result in results.values()]
    parts += [coherence_text(results.noise_matrix())] * (len(results) > 1)
    parts.append(printable(how_fitted(results)))
    if results.log_evidence:
        parts.append(f"ln evidence of the whole: {single.evidence(results.log_evidence)}")
    return "\n\n".join(parts + (single.warning_lines(results.warnings) if with_warnings else []))
