"""The one runner of studies: a function over many tasks, here or on a cluster, resumably."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from numbers import Integral
from operator import length_hint
from typing import Any, Generic, TypeVar

from bayes_tm.errors import InputError
from bayes_tm.files import PathLike
from bayes_tm.progress import stage
from bayes_tm.running import executors
from bayes_tm.running.attempt import Function
from bayes_tm.running.keys import task_keys
from bayes_tm.running.store import Store

Task = TypeVar("Task")

MAX_TASKS = 10_000_000
"""Every task and outcome is held in memory, at about a kilobyte each."""


@dataclass(frozen=True)
class StudyOptions:
    """Where a study runs and where it is kept. None of this changes its results.

    Parameters
    ----------
    workers : int, optional
        The number of local processes, by default one per usable core. With 1 the study runs in this
        process, where nothing need pickle.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    store : str or path, optional
        A folder that keeps finished tasks for a later run.
    progress : bool, default True
        Show a bar, if standard error is a terminal.
    """

    workers: int | None = None
    scheduler: str | None = None
    store: PathLike | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        workers, scheduler = self.workers, self.scheduler
        whole = isinstance(workers, Integral) and not isinstance(workers, bool)
        if workers is not None and not (whole and workers >= 1):
            raise InputError(
                f"workers={workers!r} is not a number of processes. Give a whole number of at "
                "least 1, or leave it out to use every core."
            )
        if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
            raise InputError(
                f"scheduler={scheduler!r} is not an address. Give one such as 'tcp://HOST:8786', "
                "or the `scheduler_address` of a Dask cluster."
            )
        if workers is not None and scheduler is not None:
            raise InputError(
                f"workers={workers} and scheduler={scheduler!r} conflict, because a cluster "
                "brings its own workers. Give one of the two."
            )


@dataclass(frozen=True)
class Outcome(Generic[Task]):
    """What became of one task.

    Attributes
    ----------
    task : object
        The task, as it was given.
    result : dict
        What the function returned, in JSON's types. It is empty if the task failed.
    error, traceback : str or None
        The cause of a failure, and its place if there is one.
    resumed : bool
        Whether the result was read from the store.
    """

    task: Task
    result: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = field(default=None, repr=False, compare=False)
    resumed: bool = field(default=False, compare=False)

    @property
    def ok(self) -> bool:
        """Whether the task gave a result."""
        return self.error is None


def run_study(
    function: Callable[[Task], dict[str, Any]],
    tasks: Iterable[Task],
    options: StudyOptions | None = None,
    *,
    label: str = "study",
    known_as: tuple[Any, Sequence[Any]] | None = None,
) -> list[Outcome[Task]]:
    """Call ``function(task)`` for each task, and return the outcomes in the order of the tasks.

    A task that raises or kills its worker gives a failed outcome, and is tried again when the study
    resumes. BLAS runs on one thread.

    Parameters
    ----------
    function : callable
        It returns a dict of numbers, strings, None, and lists or dicts of these; tuples and NumPy
        values are converted. It must draw its randomness from a seed in the task, and change
        neither the task nor any state that tasks share.
    tasks : iterable
        The function's argument in each call.
    options : StudyOptions, optional
        Where the work runs and is kept. By default it runs on every core, and is not kept.
    label : str, default "study"
        The name on the progress bar.
    known_as : (object, list), optional
        What the store's keys are made from in place of the function and of each task, such as the
        content of a file that it opens.

    Returns
    -------
    list of Outcome
    """
    from tqdm import tqdm

    if not callable(function):
        raise InputError(f"{function!r} cannot be called. Give a function of one task.")
    options = options or StudyOptions()
    tasks = _listed(tasks)
    if known_as and len(known_as[1]) != len(tasks):
        raise InputError(f"known_as has {len(known_as[1])} entries for {len(tasks)} tasks.")
    outcomes: dict[int, Outcome[Task]] = {}
    store = None if options.store is None else Store(options.store)
    keys = [] if store is None else task_keys(*(known_as or (function, tasks)))
    for index, key in enumerate(keys):
        if store is not None and (result := store.result(key)) is not None:
            outcomes[index] = Outcome(tasks[index], result, resumed=True)

    pending = {index: task for index, task in enumerate(tasks) if index not in outcomes}
    shown = options.progress and sys.stderr is not None and sys.stderr.isatty()
    failed = 0
    with (
        tqdm(
            desc=label, total=len(tasks), initial=len(outcomes), unit="task", disable=not shown
        ) as bar,
        stage(label, "tasks", show=False) as tell,
        closing(_execute(function, pending, options)) as reports,
    ):
        tell(len(outcomes), len(tasks))
        for index, report in reports:
            if store is not None:
                store.keep(keys[index], report)
            outcomes[index] = Outcome(tasks[index], **report)
            if not outcomes[index].ok:
                failed += 1
                bar.set_postfix(failed=failed, refresh=False)
            bar.update()
            tell(len(outcomes), len(tasks))
    return [outcomes[index] for index in range(len(tasks))]


def _listed(tasks: Iterable[Task]) -> list[Task]:
    try:
        too_many = length_hint(tasks) > MAX_TASKS
    except OverflowError:
        too_many = True
    listed = [] if too_many else list(islice(tasks, MAX_TASKS + 1))
    if too_many or len(listed) > MAX_TASKS:
        raise InputError(
            f"the study has too many tasks to keep in memory. Give at most {MAX_TASKS} tasks, and "
            "let each do more of the work."
        )
    return listed


def _execute(function: Function, tasks: dict[int, Any], options: StudyOptions) -> executors.Reports:
    if options.scheduler is not None and tasks:
        return executors.on_cluster(function, tasks, options.scheduler)
    if options.workers == 1 or not tasks:
        return executors.in_process(function, tasks)
    return executors.in_local_processes(function, tasks, options.workers)
