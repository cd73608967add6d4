"""The outcome of a fit of several targets."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_tm.arrays import Floats
from bayes_tm.errors import FitWarning
from bayes_tm.files import PathLike
from bayes_tm.inference.results import storage
from bayes_tm.inference.results.measured import pick
from bayes_tm.inference.results.netcdf import Group
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.sampling.run import Diagnostics, Evidence
from bayes_tm.noise.matrix import NoiseMatrix
from bayes_tm.significance import statistics
from bayes_tm.version import SCHEMA

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BY_BAND = ("frequency", "low", "high", "averages")


class Results(Mapping[str, Result]):
    """A `Result` for each of several targets, by its name.

    Attributes
    ----------
    together : list of str
        The targets that were fitted under one noise matrix. Their draws of the same index belong
        together. Any other was fitted on its own.
    channels : dict
        For each signal that was given ``channels``, its channel in each target.
    log_evidence : Evidence or None
        Of the whole, if dynesty fitted all the targets together.
    """

    def __init__(
        self,
        results: Mapping[str, Result],
        matrices: Callable[[], Sequence[NoiseMatrix]],
        together: list[str],
        channels: dict[str, dict[str, str]],
        log_evidence: Evidence | None = None,
    ) -> None:
        self._results, self._make_matrices = dict(results), matrices
        self.together, self.channels, self.log_evidence = together, channels, log_evidence
        self.config_text: Callable[[PathLike], str] | None = None
        self._loaded: dict[Path, str | None] = {}

    def __getitem__(self, target: str) -> Result:
        if target not in self._results:
            raise KeyError(f"{target!r} is not one of the targets {list(self)}.")
        return self._results[target]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def first(self) -> Result:
        """The first target's result."""
        return next(iter(self.values()))

    @property
    def amplitudes(self) -> dict[str, Floats]:
        """The draws of each signal that several targets share. The rest are in their results."""
        return {name: result.amplitudes[name] for name, result in self._shared.items()}

    @property
    def delays(self) -> dict[str, Floats]:
        """The draws of the delay of each signal that several targets share, in seconds."""
        return {name: result.delays[name] for name, result in self._shared.items()}

    @property
    def _shared(self) -> dict[str, Result]:
        """A result for each shared signal. An optional one is left out where it is constant."""
        pairs = ((n, self[k]) for n, own in self.channels.items() if len(own) > 1 for k in own)
        return {name: result for name, result in pairs if name in result.couplings}

    @property
    def diagnostics(self) -> Diagnostics:
        """The sampler's diagnostics, each at its worst over the targets."""
        return reduce(Diagnostics.worst, (result.diagnostics for result in self.values()))

    @property
    def warnings(self) -> list[FitWarning]:
        """Every target's warnings. One that all have comes once; the rest name their target."""
        return of_all({name: result.warnings for name, result in self.items()})

    @cached_property
    def _matrices(self) -> list[NoiseMatrix]:
        return list(self._make_matrices())

    def noise_matrix(self, recording: int = 0) -> NoiseMatrix:
        """Return the residuals' cross-spectra and coherence in each band, with intervals.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.

        Returns
        -------
        NoiseMatrix
        """
        return pick(self._matrices, recording)

    def plot_noise_matrix(self, recording: int = 0, fig: "Figure | None" = None) -> "Figure":
        """Plot each residual's ASD, and the coherence and the phase of each pair.

        Parameters
        ----------
        recording : int, default 0
            Which recording, counted from 0.
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.noise_matrix import plot_noise_matrix

        return plot_noise_matrix(self.noise_matrix(recording), fig)

    def summary(self) -> str:
        """Return each target's summary, and a table of the residuals' coherence."""
        from bayes_tm.report.tables.several import summary

        return summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayes-tm fit --targets ... --json`` prints."""
        shared = {"amplitude": self.amplitudes, "delay": self.delays}
        return {
            "schema": SCHEMA,
            "targets": {name: result.to_dict() for name, result in self.items()},
            "together": self.together,
            "signals": {
                name: {key: statistics(draws[name]) for key, draws in shared.items()}
                | {"channels": self.channels[name]}
                for name in self._shared
            },
            "noise_matrix": matrix_record(self._matrices),
            "diagnostics": asdict(self.diagnostics),
            "log_evidence": self.log_evidence and asdict(self.log_evidence),
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file that `load` reads back whole. Each target has a group.

        Parameters
        ----------
        path : str or path
            A file that is there is replaced, unless it is an input of this fit.
        """
        evidence = self.log_evidence and asdict(self.log_evidence)
        own = {"together": self.together, "channels": self.channels, "log_evidence": evidence}
        records: dict[str, Any] = {"": own | {"targets": len(self)}}
        groups: dict[str, Group] = {}
        for index, result in enumerate(self.values()):
            inner, records[f"target_{index}"] = storage.packed(result._parts)
            groups |= {f"target_{index}/{name}": group for name, group in inner.items()}
        for index, one in enumerate(self._matrices):
            group: Group = {key: ("band", getattr(one, key)) for key in _BY_BAND}
            group |= {
                k: (("band", "row", "column"), getattr(one.matrix, k)) for k in ("real", "imag")
            }
            groups[f"noise_matrix_{index}"] = group
        storage.write_tree(self.first._spared(path), groups, records)

    def write(self, folder: PathLike) -> None:
        """Write what ``bayes-tm fit --targets ... --out`` does. Each target has a folder within.

        Parameters
        ----------
        folder : str or path
            The folder to write, which is made if need be.
        """
        from bayes_tm.report.folders.several import write_results

        write_results(self, folder, self._loaded)

    def _repr_html_(self) -> str:
        return "".join(result._repr_html_() for result in self.values())

    def __repr__(self) -> str:
        return f"Results({list(self)})"


def of_all(warnings: Mapping[str, Sequence[FitWarning]]) -> list[FitWarning]:
    lists = list(warnings.values())
    shared = [warning for warning in lists[0] if all(warning in own for own in lists)]
    return shared + [
        replace(one, message=f"In {name!r}: {one.message}", details=one.details | {"target": name})
        for name, own in warnings.items()
        for one in own
        if one not in shared
    ]


def matrix_record(matrices: Sequence[NoiseMatrix]) -> dict[str, Any]:
    """Return the first recording's keys, and with several a list of all."""
    each = [matrix.to_dict() for matrix in matrices]
    return each[0] | ({"recordings": each} if each[1:] else {})


def unpacked(tree: Any) -> Result | Results:
    """Return whichever kind a file holds."""
    record = json.loads(tree.attrs["bayes_tm_record"])
    if "targets" not in record:
        return Result(*storage.unpacked(tree))
    each = [Result(*storage.unpacked(tree[f"target_{k}"])) for k in range(record["targets"])]
    results, matrices = {result.description.target: result for result in each}, []
    units = [result.description.units[name] for name, result in results.items()]
    for index in range(each[0].recording_count):
        arrays = {k: v.to_numpy() for k, v in tree[f"noise_matrix_{index}"].data_vars.items()}
        arrays["matrix"] = arrays.pop("real") + 1j * arrays.pop("imag")
        matrices.append(NoiseMatrix(list(results), units, **arrays))
    evidence = record["log_evidence"] and Evidence(**record["log_evidence"])
    return Results(results, matrices.copy, record["together"], record["channels"], evidence)
