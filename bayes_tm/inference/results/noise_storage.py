"""The stored form of each recording's smooth spectrum, projection and coherence."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Tabulated
from bayes_tm.inference.results.analysis import Analysis, Findings
from bayes_tm.inference.results.netcdf import Group
from bayes_tm.noise.coherence import Coherence, Coherent
from bayes_tm.noise.curve import Curve
from bayes_tm.noise.lines import NoiseLine
from bayes_tm.noise.periodogram import Periodogram
from bayes_tm.noise.projection import Part, Projection, Shared
from bayes_tm.noise.spectrum import Spectrum


def noise_groups(found: Analysis | Findings) -> dict[str, Group]:
    groups: dict[str, Group] = {}
    each = zip(found.spectra, found.projections, found.coherences, strict=True)
    for index, (spectrum, projection, coherence) in enumerate(each):
        curve, lines = spectrum.curve, spectrum.lines
        rms = np.reshape([line.rms for line in lines], (len(lines), len(curve.coefficients)))
        groups[f"spectrum_{index}"] = {
            "edges": ("edge", curve.edges),
            "coefficients": (("draw", "spline"), curve.coefficients),
            "extent": ("figure", np.array([*spectrum.band, spectrum.fs, spectrum.duration])),
            "line_frequency": ("line", np.array([line.frequency for line in lines])),
            "line_resolution": ("line", np.array([line.resolution for line in lines])),
            "line_rms": (("line", "draw"), rms),
        }
        cells = vars(spectrum.cells).items()
        groups[f"periodogram_{index}"] = {k: (("draw", "cell")[-v.ndim :], v) for k, v in cells}
        parts = [projection.target, projection.residual, projection.shared]
        groups[f"projection_{index}"] = {
            "count": ("band", projection.count),
            "parts": (("part", "column", "band"), _table(*parts, *projection.terms.values())),
        }
        table = _table(coherence.multiple, *coherence.signals.values())
        groups[f"coherence_{index}"] = {"parts": (("part", "column", "band"), table)}
    return groups


def _table(*parts: Tabulated) -> Floats:
    return np.array([list(part.columns().values()) for part in parts])


def read_noise(
    arrays: Callable[[str], Mapping[str, Any]], index: int, findings: Findings, signals: list[str]
) -> None:
    """Add one recording's to the ``findings``, which have its band means."""
    own, noise = arrays(f"spectrum_{index}"), findings.noise[index]
    frequencies, resolutions = own["line_frequency"].tolist(), own["line_resolution"].tolist()
    lines = list(map(NoiseLine, frequencies, own["line_rms"], resolutions))
    low, high, fs, duration = own["extent"].tolist()
    curve, cells = Curve(own["edges"], own["coefficients"]), arrays(f"periodogram_{index}")
    spectrum = Spectrum(curve, lines, Periodogram(**cells), (low, high), fs, duration, noise.unit)
    findings.spectra.append(spectrum)
    own, bands = arrays(f"projection_{index}"), (noise.frequency, noise.low, noise.high)
    target, left, shared, *rest = own["parts"]
    terms = {name: Part(*rows) for name, rows in zip(signals, rest, strict=True)}
    count, parts = own["count"], (Part(*target), Part(*left), Shared(*shared))
    findings.projections.append(
        Projection(noise.frequency, noise.low, noise.high, count, *parts, terms, noise.unit)
    )
    multiple, *each = (Coherent(*rows) for rows in arrays(f"coherence_{index}")["parts"])
    findings.coherences.append(Coherence(*bands, multiple, dict(zip(signals, each, strict=True))))
