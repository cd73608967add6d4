"""The stored form of a result: a NetCDF tree that ArviZ opens.

Users' names are read back from the JSON, where any text is safe. They also label the coordinates,
in which the few characters that HDF5 cannot hold are spelt out.
"""

import json
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.data.clock import Clock
from bayes_tm.engine.lines import Line
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.files import PathLike, storable, user_path, whole_file
from bayes_tm.inference.checks.octaves import Octaves
from bayes_tm.inference.results.analysis import Analysis, Findings
from bayes_tm.inference.results.changes import Changes
from bayes_tm.inference.results.description import Description
from bayes_tm.inference.results.events import KINDS, Events
from bayes_tm.inference.results.netcdf import Group, write_groups
from bayes_tm.inference.results.noise_storage import noise_groups, read_noise
from bayes_tm.inference.results.plateau import Plateau
from bayes_tm.inference.results.provenance import Provenance, extent
from bayes_tm.inference.results.relevance import Relevance
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.inference.sampling.run import Diagnostics, Evidence, Run
from bayes_tm.model.couplings import Gain
from bayes_tm.noise.bands import NoiseCells, NoiseSpectrum
from bayes_tm.noise.budget import Budget
from bayes_tm.version import __version__

FORMAT = 3

Parts = tuple[Description, Run, Analysis | Findings, Provenance, Reporting]

T = TypeVar("T")

_LIBRARY = {"inference_library": "bayes_tm", "inference_library_version": __version__}
_KINDS = {"amplitude": "signal", "delay": "delayed_signal", "log_": "shape_parameter"}
_VARIABLES = {"amplitude": "amplitude", "delay": "delay", "log_": "log_shape"}


def as_arviz(group: Group) -> Any:
    """Return draws as the installed ArviZ likes them, in a ``posterior`` group."""
    import xarray as xr

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    posterior = xr.Dataset(group, attrs=_LIBRARY)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xr.DataTree.from_dict({"posterior": posterior})


def posterior_group(description: Description, run: Run) -> Group:
    """Return the free parameters; ArviZ cannot judge a fixed one."""
    chains, steps, _ = run.draws.shape
    group: Group = {"chain": ("chain", np.arange(chains)), "draw": ("draw", np.arange(steps))}
    for kind, dimension in _KINDS.items():
        columns = [k for k, name in enumerate(description.parameters) if name.startswith(kind)]
        if columns:
            group[_VARIABLES[kind]] = (("chain", "draw", dimension), run.draws[..., columns])
            names = [description.parameters[k].removeprefix(kind) for k in columns]
            labels = [storable(n[1:-1] if n[0] == "[" else n) for n in names]
            group[dimension] = (dimension, np.array(labels))
    return group


def write(path: PathLike, parts: Parts) -> None:
    groups, record = packed(parts)
    write_tree(path, groups, {"": record})


def write_tree(path: PathLike, groups: dict[str, Group], records: dict[str, Any]) -> None:
    """``records`` go by the start of their groups' names, and ``""`` is that of the whole."""
    attributes: dict[str, Any] = {name: _LIBRARY for name in groups if name.endswith("posterior")}
    for name, record in records.items():
        attributes[name or "/"] = {"bayes_tm_record": json.dumps(record)}
    attributes["/"] |= {"bayes_tm_format": FORMAT, "bayes_tm_version": __version__}
    with whole_file(path) as scratch:
        write_groups(scratch, {name: {} for name in records if name} | groups, attributes)


def packed(parts: Parts) -> tuple[dict[str, Group], dict[str, Any]]:
    description, run, found, origin, reporting = parts
    record = {
        "description": asdict(description),
        "diagnostics": asdict(run.diagnostics),
        "log_evidence": run.log_evidence and asdict(run.log_evidence),
        "warnings": [asdict(warning) for warning in found.warnings],
        "relevance": {name: asdict(entry) for name, entry in found.relevance.items()},
        "plateaus": {name: entry and asdict(entry) for name, entry in found.plateaus.items()},
        "lines": [line.to_dict() for line in found.lines],
        "changes": found.changes and found.changes.to_dict(),
        "recordings": [{"fs": series.fs, "start": series.start} for series in found.series],
        "provenance": origin.to_record(),
        "reporting": asdict(reporting),
        "clocks": [asdict(series.clock) for series in found.series],
    }
    octaves = {k: v for k, v in asdict(found.octaves).items() if v is not None}
    groups: dict[str, Group] = {"posterior": posterior_group(description, run)}
    groups["octaves"] = {k: (("octave", "signal")[: v.ndim], v) for k, v in octaves.items()}
    for name, arrays in found.arrays.items():
        group = f"coupling_{description.signals.index(name)}"
        groups[group] = {key: _in_parts(key, values) for key, values in arrays.items()}
    for index, cells in enumerate(found.cells):
        fields = asdict(cells).items()
        groups[f"cells_{index}"] = {k: (("draw", "cell")[-v.ndim :], v) for k, v in fields}
    for index, own in enumerate(found.own_noise):
        groups[f"own_noise_{index}"] = {k: ("band", v) for k, v in own.columns().items()}
    each = zip(found.noise, found.series, found.budgets, strict=True)
    for index, (noise, series, budget) in enumerate(each):
        groups[f"noise_{index}"] = {k: ("band", v) for k, v in noise.columns().items()}
        groups[f"series_{index}"] = {k: ("sample", series[k]) for k in series.names}
        terms = np.reshape(list(budget.terms.values()), (len(budget.terms), len(budget.frequency)))
        own_keys = ("frequency", "target", "residual")
        groups[f"budget_{index}"] = {k: ("bin", getattr(budget, k)) for k in own_keys}
        groups[f"budget_{index}"]["terms"] = (("signal", "bin"), terms)
    groups |= noise_groups(found)
    for kind, table in found.events.tables().items():
        groups[kind] = {k: (("entry", "draw")[: v.ndim], v) for k, v in table.items()}
    return groups, record


def _in_parts(key: str, values: Floats) -> tuple[tuple[str, ...], Floats]:
    """NetCDF has no complex numbers, so their two parts get a last axis."""
    if np.iscomplexobj(values):
        return ("draw", f"{key}_knot", "part"), np.stack([values.real, values.imag], axis=-1)
    return ("draw", f"{key}_knot"), values


def read(path: PathLike, unpack: Callable[[Any], T]) -> T:
    import xarray as xr

    path = user_path(path)
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as opened:
            version = opened.attrs.get("bayes_tm_format")
            if version is None:
                raise ValueError("it has no format number")
            if version <= FORMAT:
                return unpack(opened.load())
    except FileNotFoundError:
        raise InputError(f"there is no file {str(path)!r}.") from None
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{str(path)!r} is not a whole result saved by bayes_tm ({error}). Give a file "
            "written by Result.save, such as the posterior.nc of --out."
        ) from error
    raise InputError(
        f"{str(path)!r} is in format {version}, and this release reads up to {FORMAT}. "
        "Upgrade bayes_tm to open it."
    )


def unpacked(tree: Any) -> Parts:
    def arrays(group: str) -> dict[str, Any]:
        return {name: values.to_numpy() for name, values in tree[group].data_vars.items()}

    record = json.loads(tree.attrs["bayes_tm_record"])
    signals = record["description"]["signals"]
    # Format 1 knew only gains.
    gains = {"couplings": [Gain().to_record() for _ in signals], "shapes": [{} for _ in signals]}
    description, posterior = Description(**gains | record["description"]), arrays("posterior")
    nothing = np.empty((tree["posterior"].sizes["chain"], tree["posterior"].sizes["draw"], 0))
    draws = np.concatenate([posterior.get(name, nothing) for name in _VARIABLES.values()], axis=-1)
    evidence = record["log_evidence"] and Evidence(**record["log_evidence"])
    run = Run(draws, Diagnostics(**record["diagnostics"]), evidence)
    unit = description.units[description.target]
    findings = Findings(
        [FitWarning(**warning) for warning in record["warnings"]],
        {name: Relevance(**entry) for name, entry in record["relevance"].items()},
        Octaves(**arrays("octaves")),
        [],
        [],
        [],
        {
            name: {
                key: values[..., 0] + 1j * values[..., 1] if values.ndim == 3 else values
                for key, values in arrays(f"coupling_{index}").items()
            }
            for index, name in enumerate(signals)
            if f"coupling_{index}" in tree
        },
        {name: entry and Plateau(**entry) for name, entry in record.get("plateaus", {}).items()},
        [Line(**line) for line in record.get("lines", [])],
        Changes.from_dict(record["changes"]) if record.get("changes") else None,
        events=Events.from_tables({kind: arrays(kind) for kind in KINDS if kind in tree}),
    )
    for index, timing in enumerate(record["recordings"]):
        series, budget = arrays(f"series_{index}"), arrays(f"budget_{index}")
        budget["terms"] = dict(zip(description.signals, budget["terms"], strict=True))
        findings.noise.append(NoiseSpectrum(**arrays(f"noise_{index}"), unit=unit))
        clock = Clock(**record["clocks"][index]) if "clocks" in record else None
        units = dict.fromkeys(series, unit)
        findings.series.append(Recording(series, **timing, units=units, clock=clock))
        findings.budgets.append(Budget(**budget))
        if f"own_noise_{index}" in tree:
            findings.own_noise.append(NoiseSpectrum(**arrays(f"own_noise_{index}"), unit=unit))
        if f"cells_{index}" in tree:
            findings.cells.append(NoiseCells(**arrays(f"cells_{index}")))
        if f"spectrum_{index}" in tree:
            read_noise(arrays, index, findings, signals)
    if "provenance" in record:
        origin = Provenance.from_record(record["provenance"])
    else:
        release = str(tree.attrs["bayes_tm_version"])
        origin = Provenance(release, recordings=[extent(series) for series in findings.series])
    return description, run, findings, origin, Reporting(**record.get("reporting", {}))
