"""One task's run, on one thread, with whatever it returns or raises made into a report.

A report holds either ``result``, or ``error`` and perhaps ``traceback``.
"""

import pickle
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayes_tm.errors import InputError
from bayes_tm.progress import stage

Function = Callable[[Any], dict[str, Any]]
Report = dict[str, Any]


def attempt(function: Function, task: Any) -> Report:
    try:
        with _one_thread(), stage("task", show=False):
            result = function(task)
        if not isinstance(result, Mapping):
            raise InputError(f"the task returned {result!r:.60}, not a dict. Return a dict.")
        return {"result": _plain(result, "result")}
    except (Exception, SystemExit) as error:
        return failure(error)


def attempt_packed(function: bytes, task: bytes) -> Report:
    """Unpickle here, so that a module missing from a worker fails a task and not the worker."""
    try:
        unpacked = pickle.loads(function), pickle.loads(task)
    except Exception as error:
        return failure(error)
    return attempt(*unpacked)


def pack(value: Any, name: str) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"{name}, {value!r:.80}, cannot be sent to a worker: {error}. Create that object "
            "inside the function, or run in this process with workers=1."
        ) from error


def _plain(value: Any, where: str) -> Any:
    """Convert to JSON's types, so that a fresh result equals one read from a store."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, list | tuple):
        return [_plain(item, f"{where}[{i}]") for i, item in enumerate(value)]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {str(key): _plain(item, f"{where}[{key!r}]") for key, item in value.items()}
    raise InputError(
        f"{where} is {value!r:.60}, which JSON cannot hold. Return real numbers, strings, lists, "
        "and dicts with string keys."
    )


def headline(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def failure(error: BaseException) -> Report:
    # Start at the user's frame: what lies above it depends on where the task ran.
    frames = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, frames)
    return {"error": headline(error), "traceback": "".join(lines)}


# Thread limits belong to the process, and a Dask worker may run several tasks at once. The first
# of them sees the limits to restore, and the last restores them.
_limits: list[Any] = []
_limits_lock = threading.Lock()


@contextmanager
def _one_thread() -> Iterator[None]:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS; only loaded ones can be limited)
    from threadpoolctl import threadpool_limits

    with _limits_lock:
        _limits.append(threadpool_limits(1))
    try:
        yield
    finally:
        with _limits_lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
