"""What a campaign is to do, checked before any work."""

import math
import os
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from bayes_tm.data.formats.several import Reading, excluded_span, is_path
from bayes_tm.engine.model import checked_spans
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, user_path
from bayes_tm.inference import Result, load
from bayes_tm.inference.job.fit import resolve
from bayes_tm.inference.job.options import OPTIONS, Job, checked
from bayes_tm.inference.job.psd_file import read_psd
from bayes_tm.inference.operator import Operator
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.sample import whole_seed
from bayes_tm.model.extras import Extras

DEFAULT_SEED = 1
"""A fresh seed, as a fit takes, would keep a campaign from resuming."""


_OF_APPLY = {*vars(Reading()), *vars(Reporting())}
_OF_APPLY |= {"band", "notches", "robust", "glitches", "trend", "tones", "seed"}


_ONE_TARGET = (
    "a campaign follows one target. Give --target; or, of a calibration of several, one target's "
    "folder, such as target-1, or results[name]."
)


class Plan:
    """What a campaign is to do. Making one refuses whatever would fail in every piece alike."""

    def __init__(
        self,
        paths: Any,
        calibration: PathLike | Result | None,
        every: float | None,
        config: PathLike | None,
        options: dict[str, Any],
    ) -> None:
        number = isinstance(every, Real) and not isinstance(every, bool)
        if every is not None and not (number and 0 < every < math.inf):
            raise InputError(f"--every is {every!r}: give the length of a piece, in seconds.")
        self.every, self.operator = every and float(every), None
        self.files = _files(paths, config)
        others: list[Any] = [config]
        if options.get("targets") or isinstance(calibration, Results):
            raise InputError(_ONE_TARGET)
        if calibration is None:
            if config is None and options.get("target") is None:
                raise InputError(
                    "give --calibration to clean each piece with an earlier fit, or --target to "
                    "fit each on its own."
                )
            self.files, job = resolve(self.files, config, options)
        else:
            job = _applying(options, config)
            others = [] if isinstance(calibration, Result) else [_stored(calibration)]
            self.operator = Operator(load(*others) if others else _slim(calibration), job.robust)
        if job.targets or not isinstance(self.operator, Operator | None):
            raise InputError(_ONE_TARGET)
        self.inputs = [
            user_path(p).absolute() for p in (*self.files, *others, job.psd) if is_path(p)
        ]
        self.settings = _settings(job, self.every, self.operator)
        checked_spans(job.band, job.notches)
        Extras(bool(job.glitches), job.trend, job.tones)
        for span in job.exclude:
            excluded_span(*span)
        psd, self.lost = (
            read_psd(os.fspath(job.psd), job.doubts) if is_path(job.psd) else (job.psd, [])
        )
        seed, at = DEFAULT_SEED if job.seed is None else whole_seed(job.seed), Reporting.of(job).at
        self.job = replace(job, psd=psd, seed=seed, at=tuple(dict.fromkeys(at)))
        self.settings["seed"] = seed

    def calibration_identity(self) -> tuple[Any, ...]:
        """Return what an operator's results rest on, without what it has worked out since."""
        if self.operator is None:
            return ()
        found = self.operator.calibration
        couplings = [(type(one.coupling), one.best, one.draws) for one in found.couplings.values()]
        return found.description, couplings, found.warnings, self.operator.robust


def _files(paths: Any, config: PathLike | None) -> list[Any]:
    several = isinstance(paths, Iterable) and not is_path(paths) and not hasattr(paths, "keys")
    files = list(paths) if several else [] if paths is None else [paths]
    for item in (item for item in files if not is_path(item)):
        raise InputError(
            f"a campaign takes files, which each worker reads for itself, and not a "
            f"{type(item).__name__}. Save the data, and give the paths."
        )
    if not files and (config is None or paths not in (None, [])):
        raise InputError("there are no files: name the campaign's, or a --config that lists them.")
    return files


def _applying(options: dict[str, Any], config: PathLike | None) -> Job:
    """Return the options of ``apply`` as a job, and refuse those that only a fit has."""
    given = checked(options)
    for key in ["config"] * (config is not None) + sorted(given.keys() - _OF_APPLY):
        raise InputError(
            f"--{key.replace('_', '-')} belongs to a fit, but with --calibration no coupling is "
            "fitted. Leave one of the two out."
        )
    Reporting.of(job := Job.of(given))
    return job


def _stored(calibration: Any) -> Path:
    if not is_path(calibration):
        raise InputError(
            f"the calibration is a {type(calibration).__name__}: give a Result, its file, or the "
            "folder of a fit."
        )
    path = user_path(calibration)
    return path / "posterior.nc" if path.is_dir() else path


def _slim(calibration: Any) -> Result:
    """Return a result as its file has it. A fresh one would take its data to every worker."""
    with tempfile.TemporaryDirectory() as folder:
        calibration.save(file := Path(folder, "calibration.nc"))
        slim: Result = load(file)
    return slim


def _settings(job: Job, every: float | None, operator: Operator | None) -> dict[str, Any]:
    """Return the options that were given, as JSON has them."""

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return plain(value.tolist())
        if isinstance(value, dict):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, str | int | None) or (
            isinstance(value, float) and math.isfinite(value)
        ):
            return value
        # An object's own text may hold its address, which no two runs share.
        return str(
            getattr(value, "name", value if isinstance(value, float) else type(value).__name__)
        )

    own = {key: plain(getattr(job, key)) for key in OPTIONS}
    own |= {"psd": Path(job.psd).name} if is_path(job.psd) else {}
    found = {key: value for key, value in own.items() if value != plain(getattr(Job(), key))}
    if operator:
        about = operator.calibration.description
        found["calibration"] = {"signals": about.signals, "channels_sha256": about.digest}
    return found | ({"every": every} if every else {})
