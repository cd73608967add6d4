"""`campaign`: from many files to one table, with the options of ``bayes-tm campaign``."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_tm.campaigns import runs as rows
from bayes_tm.campaigns.checks import doubts
from bayes_tm.campaigns.measure import FORMAT, Method
from bayes_tm.campaigns.plan import Plan
from bayes_tm.campaigns.result import Campaign, folder_writer
from bayes_tm.campaigns.tasks import Task, list_tasks
from bayes_tm.campaigns.timeline import arranged, trends_of
from bayes_tm.data.names import listed
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.files import PathLike
from bayes_tm.inference.job.fit import NotWrittenError
from bayes_tm.inference.job.options import Job
from bayes_tm.inference.results.result import Result
from bayes_tm.progress import work
from bayes_tm.running.runner import StudyOptions, run_study


def campaign(
    paths: PathLike | Iterable[PathLike] | None = None,
    target: str | None = None,
    signals: Any = None,
    *,
    calibration: PathLike | Result | None = None,
    every: float | None = None,
    config: PathLike | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Campaign:
    """Measure the noise of many runs, each on its own, and how it changed.

    Parameters
    ----------
    paths : str, path or list of them, optional
        The files. By default, those of the ``config``.
    target, signals, config : optional
        As for `fit`, which is then made of each piece.
    calibration : Result, str or path, optional
        In place of a fit, clean each piece as `Operator` does: with a `Result`, its file, or its
        folder.
    every : float, optional
        Cut each file into pieces of so many seconds. By default a file is one piece.
    out : str or path, optional
        A folder for the tables, the plots and the report. Finished pieces are kept in its
        ``store``, so the same call resumes, and computes only those of new or changed files.
    workers : int, optional
        The number of local processes. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers must see the files at the same paths.
    progress : bool, default True
        Show a bar if standard error is a terminal, and else a line every half minute.
    **options : optional
        Those of `fit`. ``at=[1e-4, 1e-3]`` has the frequencies to follow, in Hz: by default, the
        powers of ten in the band. ``seed`` is 1 by default. A calibration takes those of
        ``bayes-tm apply``.

    Returns
    -------
    Campaign
        Its ``table`` has a row for each piece, with the cause if it failed. Its ``trends`` have the
        slope and the scatter at each frequency.
    """
    where = StudyOptions(workers, scheduler, None, progress)
    plan = Plan(paths, calibration, every, config, options | {"target": target, "signals": signals})
    if out is None:
        return run_campaign(plan, where)
    store, write = folder_writer(out, plan.inputs)
    found = run_campaign(plan, replace(where, store=store()))
    try:
        write(found)
    except InputError as error:
        unwritten = NotWrittenError(
            f"{error} The campaign is not lost: it is this error's `result`."
        )
        unwritten.result = found  # type: ignore[assignment]
        raise unwritten from error.__cause__
    return found


def run_campaign(plan: Plan, where: StudyOptions) -> Campaign:
    job, stored = plan.job, where.store is not None
    # Neither a figure's format nor a file's place bears on a piece's numbers.
    method = Method(replace(job, figure_format="png"), plan.operator)
    same = (Method, FORMAT, method.job, plan.calibration_identity())
    with work(None if where.progress else False):
        tasks = list_tasks(plan.files, plan.every, job, stored)
        sound = [task for task in tasks if task.error is None]
        known_as = same, [task.content for task in sound]
        outcomes = run_study(method, sound, where, label="campaign", known_as=known_as)
    done = (rows.Run.of(one.task, one.result, one.error, plan.every) for one in outcomes)
    runs = [
        next(done) if task.error is None else rows.Run.of(task, {}, task.error, None)
        for task in tasks
    ]
    return _gathered(plan, tasks, runs, sum(one.resumed for one in outcomes))


def _gathered(plan: Plan, tasks: list[Task], runs: list[rows.Run], resumed: int) -> Campaign:
    job = plan.job
    runs = rows.comparable(runs, all_channels=not plan.operator and _takes_all(job.signals))
    runs, timeline, of_times = arranged(runs)
    frequencies = list(job.at) or rows.usual_frequencies(runs)
    trends, of_trends = trends_of(runs, frequencies, timeline)
    warnings = [
        *rows.of_the_pieces(runs),
        *of_times,
        *of_trends,
        *doubts(trends, [run.name for run in runs]),
        *rows.differences(runs),
        *_idle_exclusions(job, runs),
        *plan.lost,
        *_read_whole(tasks),
    ]
    target = plan.operator.target if plan.operator else job.required_target()
    parts = runs, frequencies, trends, warnings, timeline, plan.settings, resumed
    return Campaign(target, *parts, plan.inputs, job.figure_format)


def _takes_all(signals: Any) -> bool:
    return (
        signals is None or signals is ... or (isinstance(signals, list | tuple) and ... in signals)
    )


def _idle_exclusions(job: Job, runs: Sequence[rows.Run]) -> list[FitWarning]:
    used = {k for run in runs for k in run.record.get("excluded", ())}
    return [
        FitWarning(
            "exclusion-unused",
            f"--exclude {start} {stop} lies in no piece that was read, so it left nothing out. "
            "Give it in the seconds or the dates of the table.",
        )
        for k, (start, stop) in enumerate(job.exclude)
        if k not in used
    ]


def _read_whole(tasks: Sequence[Task]) -> list[FitWarning]:
    pieces = (piece for task in tasks for piece in task.pieces)
    names = [Path(p.path).name for p in pieces if p.whole and p.count > 1 and p.index == 0]
    if not names:
        return []
    message = (
        f"{listed(names, 3)} can only be read whole, and was so for each piece. That costs time "
        "and memory, and changes no result. HDF5, NetCDF, NumPy, Parquet and text files are read "
        "piece by piece, unless they are packed."
    )
    return [FitWarning("read-whole", message, details={"files": names})]
