"""A result's spectra and its noise model, as tables of text."""

from collections.abc import Mapping

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.results.result import Result
from bayes_tm.noise.bands import NoiseSpectrum
from bayes_tm.noise.formula import PARAMETERS
from bayes_tm.report.text import density_unit
from bayes_tm.report.values import Table, estimate, recording_labels


def noise_table(noise: NoiseSpectrum, beside: Mapping[str, Floats] | None = None) -> Table:
    """Return a spectrum at about two frequencies to the decade, with any columns ``beside`` it."""
    place, beside = np.log10(noise.frequency), beside or {}
    marks = np.linspace(place[0], place[-1], int(np.clip(2 * np.ptp(place) + 1, 3, 7)))
    rows = [["frequency [Hz]", f"residual [{density_unit(noise.unit)}]", "90 % interval", *beside]]
    for k in np.unique(np.abs(place - marks[:, None]).argmin(axis=1)):
        asd, low, high = (
            f"{v[k]:#.3g}".rstrip(".") for v in (noise.asd, noise.asd_q05, noise.asd_q95)
        )
        others = (f"{values[k]:#.2g}".rstrip(".") for values in beside.values())
        rows.append([f"{noise.frequency[k]:.3g}", asd, f"{low} to {high}", *others])
    return rows


def noise_tables(result: Result) -> list[Table]:
    return [noise_table(result.noise(index)) for index in range(result.recording_count)]


def noise_model_tables(result: Result) -> list[Table]:
    """Return the parameters of the noise model, if one was asked for, for each recording."""
    tables = []
    for whose, model in zip(recording_labels(result), result.noise_models(), strict=False):
        units = (f" [{density_unit(model.unit)}]", " [Hz]", "")
        rows = [[f"{whose}PSD = white² (1 + (knee / f)^index)", "estimate", "90 % interval"]]
        for name, unit in zip(PARAMETERS, units, strict=True):
            low, high = np.quantile(draws := getattr(model, name), [0.05, 0.95])
            digits = int(np.clip(np.log10(high / (high - low)) + 2.5, 3, 9))
            rows.append([name + unit, estimate(draws), f"{low:.{digits}g} to {high:.{digits}g}"])
        chance = f"{model.p_value:.2g}" if model.p_value > 1e-15 else "<1e-15"
        tables.append([*rows, ["p-value of the fit", chance, ""]])
    return tables


def noise_model_doubts(result: Result) -> list[str]:
    pairs = zip(recording_labels(result), result.noise_models(), strict=False)
    return [f"{whose}Noise model: {text}" for whose, model in pairs for text in model.doubts]


def own_noise_tables(result: Result) -> list[Table]:
    """Return the target's own spectrum where it is measured, if the fit had references."""
    tables = []
    for index in range(
        result.recording_count * bool(result.description.references and result.couplings)
    ):
        own = result.own_noise(index)
        if (known := np.isfinite(own.asd)).any():
            measured = NoiseSpectrum(
                **{k: v[known] for k, v in own.columns().items()}, unit=own.unit
            )
            tables.append(noise_table(measured))
            tables[-1][0][1] = tables[-1][0][1].replace("residual", "target's own", 1)
    return tables
