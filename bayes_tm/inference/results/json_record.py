"""A result as the JSON that ``bayes-tm fit --json`` prints."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from scipy.special import ndtri

from bayes_tm.inference.results.analysis import Analysis, Findings
from bayes_tm.inference.results.measured import Measured
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.noise.formula import KNEE
from bayes_tm.noise.spectrum import Spectrum
from bayes_tm.significance import statistics
from bayes_tm.version import SCHEMA

if TYPE_CHECKING:
    from bayes_tm.inference.results.result import Result


def json_record(result: "Result", findings: Analysis | Findings) -> dict[str, Any]:
    about = result.description
    return {
        "schema": SCHEMA,
        "statistic": about.statistic,
        "sampler": about.sampler,
        "seed": about.seed,
        "target": about.target,
        "units": about.units,
        "band": about.band,
        "signals": {name: _signal_record(result, findings, name) for name in about.signals},
        "priors": dict(zip(about.parameters, about.priors, strict=True)),
        **noise_record(result),
        "lines": [line.to_dict() for line in result.lines()],
        "robust": result.robust and result.robust.to_dict(),
        **({"own_noise": [one.to_dict() for one in own]} if (own := findings.own_noise) else {}),
        "diagnostics": asdict(result.diagnostics),
        "log_evidence": result.log_evidence and asdict(result.log_evidence),
        "warnings": [asdict(warning) for warning in result.warnings],
        "remedies": [asdict(remedy) for remedy in result.remedies],
        "trials": [asdict(trial) for trial in result.trials],
        "provenance": result.provenance,
    }


def noise_record(found: Measured) -> dict[str, Any]:
    """Return the keys that a fit and an applied calibration share."""
    recordings, record = range(found.recording_count), dict[str, Any]()
    record["noise"] = [found.band_means(k).to_dict() for k in recordings]
    for index, table in enumerate(record["noise"]):
        if (error := found.calibration_error(index)) is not None:
            table["calibration_asd"] = error.tolist()
    record["spectrum"] = [_spectrum_record(found.spectrum(k), found.reporting) for k in recordings]
    if found.has_projection:
        record["projection"] = [found.projection(k).to_dict() for k in recordings]
    record |= found.events.to_dict()
    models = []
    for formula in found.reporting.formulas:
        each = [found.fit_noise(formula, k).to_dict() for k in recordings]
        models.append(each[0] | {"recordings": each})
        record |= {"noise_model": models[-1]} if formula == KNEE else {}
    return record | ({"noise_models": models} if models else {})


def _spectrum_record(spectrum: Spectrum, asked: Reporting) -> dict[str, Any]:
    record: dict[str, Any] = {key: values.tolist() for key, values in spectrum.columns().items()}
    record["lines"] = [line.to_dict() for line in spectrum.lines]
    record["at"] = [
        {"frequency": f, "asd": statistics(spectrum.draws(f) ** 0.5), "in_band": spectrum.within(f)}
        for f in asked.at
    ]
    record["rms"] = [
        {"low": low, "high": high, "rms": statistics(spectrum.rms(low, high))}
        | {"in_band": spectrum.within(low, high)}
        for low, high in asked.rms
    ]
    if asked.allan:
        record["allan"] = {k: v.tolist() for k, v in spectrum.allan_columns(asked.allan).items()}
    return record


def _signal_record(result: "Result", findings: Analysis | Findings, name: str) -> dict[str, Any]:
    coupling, record = result.couplings[name].coupling, dict[str, Any]()
    for key, draws in (("amplitude", result.amplitudes), ("delay", result.delays)):
        record[key] = statistics(draws[name]) if name in draws else None
    record |= asdict(result.relevance[name]) | {"coupling": coupling.name}
    if not coupling.flat:
        record["response"] = result.response(name).to_dict()
    if shape := result.parameters[name]:
        record["parameters"] = {key: statistics(draws) for key, draws in shape.items()}
    if result.couplings[name].moving:
        tracks = [result.track(name, k) for k in range(result.recording_count)]
        each = [{"track": t.to_dict(), "clock_rate": statistics(t.clock_rate)} for t in tracks]
        record |= each[0] | ({"recordings": each} if each[1:] else {})
    if name in findings.plateaus:
        found = result.plateau(name)
        record["plateau"] = found and {
            "band": found.band,
            "amplitude": _normal(found.amplitude, found.amplitude_error),
            "delay": _normal(found.delay, found.delay_error),
        }
    return record


def _normal(mean: float, sd: float) -> dict[str, float]:
    reach = float(ndtri(0.95)) * sd
    return {"mean": mean, "sd": sd, "median": mean, "q05": mean - reach, "q95": mean + reach}
