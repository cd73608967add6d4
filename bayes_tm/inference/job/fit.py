"""`fit`: from files or data to a result, with the options of ``bayes-tm fit``."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bayes_tm.data import Recording
from bayes_tm.data.formats.several import is_path
from bayes_tm.engine.model import Model
from bayes_tm.errors import InputError, Remedy
from bayes_tm.files import PathLike, user_path
from bayes_tm.inference.choice.auto import Loop, with_hints
from bayes_tm.inference.choice.model_selection import Trial
from bayes_tm.inference.job.config import Config, read_config
from bayes_tm.inference.job.modelling import plan_of
from bayes_tm.inference.job.options import Job, checked
from bayes_tm.inference.job.psd_file import read_psd
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.inference.results.result import Result, folder_writer
from bayes_tm.inference.sample import sample
from bayes_tm.likelihoods import NEED_PSD, Likelihood, statistic
from bayes_tm.model.plan import Plan

_PROBE = 200
"""The effective samples that suffice to judge a model."""


class NotWrittenError(InputError):
    """The folder of `fit` could not be written after all. ``result`` is the finished fit."""

    result: Result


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
) -> Result:
    """Fit ``signals`` in a ``target``, and measure the noise that is left.

    Parameters
    ----------
    data
        A path, a `Recording`, or anything that `as_recording` takes; or a list of them.
    target, signals
        As for `Model`. By default, the signals are all the other channels.
    auto
        Answer the fit's warnings by changing what you did not state. ``result.remedies`` lists
        the changes.
    config
        A ``fit.toml``, whose settings the other arguments override.
    out
        A folder to write, as `Result.write` does. It is checked before the fit. If the writing
        still fails, as on a full disk, the `InputError` has the fit as its ``result``.
    checkpoint, progress
        As for `sample`. With ``auto``, the checkpoint is that of the first fit.
    options
        The flags of ``bayes-tm fit``, with ``_`` for ``-``: ``band=(0.01, 1)``,
        ``notches=[(49, 51)]``, ``delay={"s": (0, 2)}``, ``coupling="smooth"``, ``robust=True``,
        ``references=["r"]``, ``fs=10``, ``seed=1``, and so on.
    """
    options |= {"target": target, "signals": signals, "auto": auto}
    items, job = resolve(data, config, options)
    if out is None:
        return run_job(items, job, checkpoint, progress)
    inputs = [*input_paths(items, job), *_files_behind([*items, job.psd], user_path(out))]
    write = folder_writer(out, 1 if job.join else len(items), inputs)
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
    job = Job.of(below.options | given, below.tables)
    Reporting(job.noise_bins, job.noise_model, job.figure_format)  # refused before the work
    job.required_target()
    if job.statistic in NEED_PSD and job.psd is None:
        raise InputError(f"--statistic {job.statistic} needs --psd FILE; phi and lambda do not.")
    if job.statistic not in NEED_PSD and job.psd is not None:
        raise InputError(
            f"--statistic {job.statistic} learns the noise and would ignore --psd. Leave that "
            "out, or choose --statistic f or gaussian."
        )
    if "psd" in below.options.keys() - given.keys():
        from_config.add("psd")
    below.check_paths(from_config)
    return items, job


def input_paths(items: Sequence[Any], job: Job) -> list[PathLike]:
    return [item for item in (*items, job.psd) if is_path(item)]


def run_job(
    items: Sequence[Any], job: Job, checkpoint: PathLike | None = None, progress: bool | None = None
) -> Result:
    psd, lost = read_psd(os.fspath(job.psd), job.doubts) if is_path(job.psd) else (job.psd, [])
    recordings, seed = job.load(items), job.seed

    def sampled(plan: Plan, like: Likelihood, patience: int | None = None) -> Trial:
        nonlocal seed, checkpoint
        ess, limit = (job.ess, job.max_evaluations) if patience is None else (_PROBE, patience)
        run = partial(sample, ess=ess, max_evaluations=limit, progress=progress)
        result = run(like, job.sampler, seed, checkpoint=checkpoint)
        seed, checkpoint = result.description.seed, None
        in_full = None if patience is None else partial(sampled, plan, like)
        return Trial(plan, like.model, result, in_full)

    def trial(plan: Plan, patience: int | None = None) -> Trial:
        model = Model(recordings, **plan.arguments())
        return sampled(plan, statistic(job.statistic, model, psd), patience)

    plan, remedies = plan_of(job, recordings[0]), list[Remedy]()
    if job.auto:
        with _rounds(progress) as tell:
            found, remedies = Loop(trial, tell).settle(plan)
    else:
        found = trial(plan)
    reporting = job.noise_bins, job.noise_model, job.figure_format
    result = found.result.reported(*reporting, input_paths(items, job))
    result.warnings[:] = [*with_hints(result.warnings, found.plan, job.auto), *lost]
    result.origin = replace(result.origin, remedies=tuple(remedies))
    result.config_text = Config.settled(items, job, found.plan, seed).text
    return result


@contextmanager
def _rounds(show: bool | None) -> Iterator[Callable[[str], None]]:
    from tqdm import tqdm

    hide, line = None if show is None else not show, "auto, fit {n}: {desc}"
    with tqdm(desc="as stated", initial=1, bar_format=line, leave=False, disable=hide) as bar:

        def tell(action: str) -> None:
            bar.n += 1
            bar.set_description_str(action)

        yield tell
