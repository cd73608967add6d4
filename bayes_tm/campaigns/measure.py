"""What a worker does with one piece: read it, fit or clean it, and keep a few numbers."""

import gc
import hashlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.campaigns.tasks import Task
from bayes_tm.data import Recording
from bayes_tm.data.formats.several import Reading, excluded_span, touches
from bayes_tm.data.recording import ends
from bayes_tm.errors import FitWarning, InputError, NotConvergedWarning
from bayes_tm.inference.job.fit import run_job
from bayes_tm.inference.job.options import Job
from bayes_tm.inference.measurement import Measurement
from bayes_tm.inference.operator import Operator
from bayes_tm.inference.results.json_record import noise_record
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.inference.results.result import Result
from bayes_tm.noise.spectrum import Spectrum

FORMAT = 1
"""Of the record that `Method` returns, and a store keeps. One of another format is not read."""

_LEAST_SHARED = 0.9
"""Joined pieces that share less of their span were not cut at the same times."""

_APART = (
    "Each file is cut from its own start, and then the pieces are joined. Give files that start "
    "together, or a longer --every."
)

_OF_A_FIT = ("signals", "remedies", "diagnostics", "log_evidence")
_OF_THE_NOISE = ("trend", "tones", "noise_models")


@contextmanager
def _collected() -> Iterator[None]:
    """Free what a piece leaves in cycles, which would hold the samples of several pieces.

    Older objects are set aside meanwhile: going through them would cost as much as a small fit.
    """
    gc.freeze()
    try:
        yield
    finally:
        gc.collect()
        gc.unfreeze()


@dataclass(frozen=True)
class Method:
    """What is done to every piece: a ``job``, which with an ``operator`` fits no coupling."""

    job: Job
    operator: Operator | None = None

    @_collected()
    def __call__(self, task: Task) -> dict[str, Any]:
        """Return a piece's record. One that is read but cannot be measured has an ``error``.

        Reading may succeed another time, so its errors are raised, and no store keeps them.
        """
        parts = _read(task)
        spans = enumerate(excluded_span(*span) for span in self.job.exclude)
        hits = [k for k, span in spans if any(touches(span, part) for part in parts.values())]
        record = {"format": FORMAT, "excluded": hits, **_extent(parts[task.pieces[0].path])}
        try:
            data = _prepared(parts, self.job, hits, task.pieces[0].count > 1)
            record |= _extent(data) | {"samples_sha256": (digest := _digest(data))}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotConvergedWarning)  # The row has it.
                return record | self._measured(data, digest)
        except InputError as error:
            return record | {"error": str(error)}

    def _measured(self, data: Recording, digest: str) -> dict[str, Any]:
        job = self.job
        found: Result | Measurement
        if self.operator:
            extras = bool(job.glitches), job.trend, job.tones
            found = self.operator.measure(data, job.band, list(job.notches) or None, *extras)
        else:
            # The samples set the seed, so neither the order of work nor a file's name does.
            seed = int(np.random.default_rng([job.seed, int(digest, 16)]).integers(2**53))
            plain = vars(Reading()) | vars(Reporting())
            found = run_job([data], replace(job, **plain, seed=seed), progress=False)
        asked, spectrum = Reporting.of(job), found.spectrum()
        wanted = asked.at or _round_frequencies(spectrum)
        missed = {f: why for f in wanted if (why := _out_of_reach(spectrum, "--at", [f]))}
        unreached = {s: why for s in asked.rms if (why := _out_of_reach(spectrum, "--rms", s))}
        at, rms = [f for f in wanted if f not in missed], set(asked.rms) - set(unreached)
        found = found.reported(**vars(replace(asked, at=at, rms=sorted(rms))))
        whole = found.to_dict() if isinstance(found, Result) else noise_record(found)
        (smooth,), about = whole["spectrum"], found.description
        notices = [*found.warnings]
        notices += [FitWarning("out-of-reach", why) for why in (missed | unreached).values()]
        valid = np.flatnonzero(np.isfinite(found.series()["residual"]))
        return {
            "middle": data.start + (valid.mean() if valid.size else len(data) / 2) / data.fs,
            "target": about.target,
            "units": about.units | {about.target: spectrum.unit},
            "seed": about.seed,
            "at": smooth["at"],
            "logs": [[f, *_log_asd(spectrum, f, bool(self.operator))] for f in at],
            "spectrum": {key: v for key, v in smooth.items() if key not in ("at", "rms", "allan")},
            "rms": smooth["rms"],
            "glitches": len(found.glitches),
            "warnings": [asdict(warning) for warning in notices],
            **({"allan": smooth["allan"]} if asked.allan else {}),
            **({"noise": whole["noise"][0]} if asked.noise_bins else {}),
            **{key: whole[key] for key in (*_OF_A_FIT, *_OF_THE_NOISE) if key in whole},
        }


@dataclass(frozen=True, kw_only=True)
class _AlreadyRead(Reading):
    """Excludes, joins and decimates as for whole files, from the ``parts`` that stand for them."""

    parts: Mapping[str, Recording]

    def _one(self, item: Any, *_: Any, **__: Any) -> Recording:
        return self.parts[item]


def _read(task: Task) -> dict[str, Recording]:
    parts = {piece.path: piece.read() for piece in task.pieces}
    for part in parts.values():
        part.sources = ()  # A fit's record would hash the whole file, for every piece of it.
    return parts


def _prepared(parts: dict[str, Recording], job: Job, hits: list[int], cut: bool) -> Recording:
    """Return the recording to measure. ``hits`` says which spans to exclude lie in it."""
    options = {key: getattr(job, key) for key in vars(Reading())}
    options["exclude"] = [job.exclude[k] for k in hits]
    apart = cut and len({part.start for part in parts.values()}) > 1
    try:
        (data,) = _AlreadyRead(**options, parts=parts).load(list(parts))
    except InputError as error:
        raise InputError(f"{error} {_APART}" if apart else error) from None
    shortest = min(len(part) / part.fs for part in parts.values())
    if apart and len(data) / data.fs < _LEAST_SHARED * shortest:
        message = f"The files share {len(data) / data.fs:.6g} s of {shortest:.6g} s. {_APART}"
        data.warnings = (FitWarning("data-dropped", message), *data.warnings)
    return data


def _extent(data: Recording) -> dict[str, Any]:
    return {
        "start": float(data.start),
        "stop": ends(data)[1],
        "dated": data.clock.dated,
        "fs": data.fs,
        "samples": len(data),
        "channels": sorted(data.names),
    }


def _digest(data: Recording) -> str:
    digest = hashlib.sha256()
    for name in sorted(data.names):
        digest.update(np.ascontiguousarray(data[name]).data)
    return digest.hexdigest()


def _round_frequencies(spectrum: Spectrum) -> list[float]:
    """Return those from which a campaign picks, if none is asked for: 1, 2 and 5 in each decade."""
    low, high = spectrum.curve.reach
    decades = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))))
    marks = [float(f"{step}e{decade}") for decade in decades for step in (1, 2, 5)]
    return [f for f in marks if low <= f <= high] or [float(f"{(low + high) / 2:.3g}")]


def _out_of_reach(spectrum: Spectrum, flag: str, frequencies: Sequence[float]) -> str | None:
    """Say why a piece has no noise to give at some frequencies, if it has none."""
    try:
        spectrum.check(frequencies, flag)
    except InputError as error:
        return f"{str(error).removesuffix(' Ask within that.')} Its cell is left empty."
    if flag == "--at" and not spectrum.draws(frequencies).min() > 0:
        return f"A filter has left no noise at {frequencies[0]:g} Hz. Its cell is left empty."
    return None


def _log_asd(spectrum: Spectrum, frequency: float, calibrated: bool) -> tuple[float, float, float]:
    """Return the mean of ln ASD, its own error, and the error that is due to a calibration.

    The spectrum's draws take those of the couplings in turn, so the two errors are the spreads
    within and between the groups that share one.
    """
    logs: Floats = np.log(spectrum.draws(frequency)) / 2
    groups = len(spectrum.cells.factors)
    if not calibrated or groups == 1:
        return logs.mean(), logs.std(), 0.0
    own = np.mean((logs[groups:] - logs[:-groups]) ** 2) / 2
    rounds = logs[: len(logs) // groups * groups].reshape(-1, groups)
    between = rounds.mean(axis=0).var(ddof=1) - rounds.var(axis=0, ddof=1).mean() / len(rounds)
    return logs.mean(), own**0.5, max(between, 0.0) ** 0.5
