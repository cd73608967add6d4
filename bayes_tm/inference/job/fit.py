"""`fit`: from files or data to a result, with the options of ``bayes-tm fit``."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from bayes_tm.data import Recording
from bayes_tm.data.formats.several import is_path
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, user_path
from bayes_tm.inference.choice.auto import Choice, Search
from bayes_tm.inference.choice.candidate import Candidate
from bayes_tm.inference.choice.moves import with_hints
from bayes_tm.inference.job.config import Config, read_config
from bayes_tm.inference.job.modelling import plan_of
from bayes_tm.inference.job.options import Job, Names, checked
from bayes_tm.inference.job.psd_file import read_psd
from bayes_tm.inference.job.targets import Targets
from bayes_tm.inference.joint import JointFit
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.inference.results.result import Result, folder_writer, load
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.sample import sample, settings_of
from bayes_tm.likelihoods import NEED_PSD, statistic
from bayes_tm.model.plan import Plan
from bayes_tm.progress import stage, work


class NotWrittenError(InputError):
    """The folder of `fit` could not be written after all. ``result`` is the finished fit."""

    result: Result | Results


@overload
def fit(  # type: ignore[overload-overlap]
    data: Any = None, *, targets: Names, **options: Any
) -> Results: ...


@overload
def fit(
    data: Any = None, target: str | None = None, signals: Any = None, **options: Any
) -> Result: ...


def fit(
    data: Any = None,
    target: str | None = None,
    signals: Any = None,
    *,
    auto: bool | None = None,
    config: PathLike | None = None,
    out: PathLike | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Result | Results:
    """Fit ``signals`` in a ``target``, and measure the noise that is left.

    Parameters
    ----------
    data : path, Recording or list of them
        Or anything that `as_recording` takes. By default, the files of the ``config``.
    target : str
        The channel to clean, as for `Model`.
    signals : list of str or Signal, optional
        As for `Model`. By default, all the other channels.
    targets : list of str, optional
        Several, in place of ``target``. They are fitted under one noise matrix.
    auto : bool, default False
        Choose whatever of the model you did not state. ``result.remedies`` lists the changes, and
        ``result.trials`` every model that was judged. ``time_limit=`` seconds end that search.
    config : str or path, optional
        A ``fit.toml``, whose settings the other arguments override.
    out : str or path, optional
        A folder to write, as `Result.write` does. It is checked before the fit. If the writing
        still fails, as on a full disk, the `InputError` has the fit as its ``result``.
    checkpoint, progress : optional
        As for `sample`.
    **options : optional
        The flags of ``bayes-tm fit``, with ``_`` for ``-``: ``band=(0.01, 1)``,
        ``notches=[(49, 51)]``, ``delay={"s": (0, 2)}``, ``coupling="smooth"``, ``robust=True``,
        ``references=["r"]``, ``loop="closed"``, ``fs=10``, ``seed=1``, and so on. Most are
        described under `read`, `Model`, `Signal`, `sample` and `Result.reported`.

    Returns
    -------
    Result or Results
        With ``targets``, `Results` holds a `Result` for each.
    """
    options |= {"target": target, "signals": signals, "auto": auto}
    items, job = resolve(data, config, options)
    if out is None:
        return run_job(items, job, checkpoint, progress)
    inputs = [*input_paths(items, job), *_files_behind([*items, job.psd], user_path(out))]
    write = folder_writer(out, 1 if job.join else len(items), inputs, bool(job.targets))
    result = run_job(items, job, checkpoint, progress)
    try:
        write(result)
    except InputError as error:
        unwritten = NotWrittenError(
            f"{error} The fit is not lost: it is this error's `result`, which at a prompt is "
            "sys.last_value.result."
        )
        unwritten.result = result
        raise unwritten from error.__cause__
    return result


def _files_behind(data: Any, folder: Path) -> list[Path]:
    """Return the files that recordings in memory were read from, and any copies in ``folder``."""
    if isinstance(data, list | tuple):
        return [file for item in data for file in _files_behind(item, folder)]
    sources = data.sources if isinstance(data, Recording) else ()
    return [file for source in sources for file in source.hashed().copies(folder)]


def resolve(data: Any, config: PathLike | None, options: dict[str, Any]) -> tuple[list[Any], Job]:
    """Return what to read and what to do, with the ``options`` laid over any ``config``."""
    below = Config([], {}, {}) if config is None else read_config(config)
    items = list(data) if isinstance(data, list | tuple) else [] if data is None else [data]
    from_config = set() if items else {"files"}
    if not (items := items or list(below.files)):
        raise InputError(
            "there is nothing to fit: name a FILE, or a --config that lists its files."
        )
    given = checked(options)
    if "psd" not in given and given.get("statistic", NEED_PSD[0]) not in NEED_PSD:
        below.options.pop("psd", None)
    for key, other in (("target", "targets"), ("targets", "target")):
        if key in given:
            below.options.pop(other, None)
    job = Job.of(below.options | given, below.tables)
    Reporting.of(job)  # refused before the work
    if job.targets and job.target is not None:
        raise InputError("give either --target or --targets, not both.")
    if not job.targets:
        job.required_target()
    if job.statistic in NEED_PSD and job.psd is None:
        raise InputError(f"--statistic {job.statistic} needs --psd FILE; phi and lambda do not.")
    if job.statistic not in NEED_PSD and job.psd is not None:
        raise InputError(
            f"--statistic {job.statistic} learns the noise and would ignore --psd. Leave that "
            "out, or choose --statistic f or gaussian."
        )
    if job.time_limit is not None and not job.time_limit >= 0:
        raise InputError(f"--time-limit is {job.time_limit!r}: give zero or more seconds.")
    if "time_limit" in given and not job.auto:
        raise InputError("--time-limit ends the search of --auto. Give that too, or leave it out.")
    if "psd" in below.options.keys() - given.keys():
        from_config.add("psd")
    below.check_paths(from_config)
    return items, job


def input_paths(items: Sequence[Any], job: Job) -> list[PathLike]:
    return [item for item in (*items, job.psd) if is_path(item)]


def run_job(
    items: Sequence[Any], job: Job, checkpoint: PathLike | None = None, progress: bool | None = None
) -> Any:
    """Return a `Result`, or `Results` if the job has ``targets``."""
    if job.targets:
        return run_joint(items, job, checkpoint, progress).results
    psd, lost = read_psd(os.fspath(job.psd), job.doubts) if is_path(job.psd) else (job.psd, [])
    with work(progress):
        recordings = _loaded(items, job)
        choice = _chosen(recordings, plan_of(job, recordings[0]), job, progress)
        like = statistic(job.statistic, choice.kept.model, psd)
        limits: dict[str, Any] = {"ess": job.ess, "max_evaluations": job.max_evaluations}
        result = sample(
            like, job.sampler, job.seed, checkpoint=checkpoint, progress=progress, **limits
        )
        _finish(result, choice, items, job)
    result.warnings.extend(lost)
    result.config_text = Config.settled(items, job, choice.kept.plan, result.description.seed).text
    return result


def run_joint(
    items: Sequence[Any], job: Job, checkpoint: PathLike | None = None, progress: bool | None = None
) -> JointFit:
    psd = load(job.psd) if is_path(job.psd) else job.psd
    settings = settings_of(job.sampler, "fit", job.ess, job.max_evaluations, job.seed)
    with work(progress):
        recordings = _loaded(items, job)
        targets, choices = Targets(job, recordings[0]), []
        each = replace(job, time_limit=job.time_limit and job.time_limit / len(targets.names))
        for name in targets.names:
            own, free = targets.recordings(name, recordings), not targets.shared_by(name)
            try:
                choices.append(_chosen(own, targets.plan(name), each, progress, free))
            except InputError as error:
                raise InputError(f"for the target {name!r}: {error}") from None
        models, seeded = [choice.kept.model for choice in choices], job.seed is not None
        found = JointFit(
            models, targets.channels, job.statistic, psd, settings, seeded, checkpoint, progress
        )
        for result, choice in zip(found.results.values(), choices, strict=True):
            _finish(result, choice, items, job)
    config = Config.settled(items, job, targets.whole, found.seed)
    del config.options["target"]
    config.options.update({"targets": targets.names} | ({"auto": True} if job.auto else {}))
    found.results.config_text = config.text
    return found


def _loaded(items: Sequence[Any], job: Job) -> list[Recording]:
    recordings, reporting = job.load(items), Reporting.of(job)
    for recording in recordings:
        reporting.check_against(recording.fs, len(recording) / recording.fs)
    return recordings


def _finish(result: Result, choice: Choice, items: Sequence[Any], job: Job) -> None:
    """Give a result what the job asks to be reported, and what the search has to say."""
    reported = result.reported(**vars(Reporting.of(job)), inputs=input_paths(items, job))
    result.reporting = reported.reporting
    result.origin = replace(reported.origin, remedies=choice.remedies, trials=choice.trials)
    found = [*choice.warnings, *result.warnings]
    result.warnings[:] = with_hints(found, choice.kept.plan, job.auto)


def _chosen(
    recordings: list[Recording], plan: Plan, job: Job, progress: bool | None, blocks: bool = True
) -> Choice:
    if not job.auto:
        return Choice(Candidate(recordings, plan))
    with stage("auto, fit 1: as stated", show=progress) as line:
        numbers = itertools.count(2)

        def tell(action: str) -> None:
            line.rename(f"auto, fit {next(numbers)}: {action}")

        blocks &= job.sampler != "dynesty"
        return Search(recordings, plan, tell, blocks).choose(job.time_limit)
