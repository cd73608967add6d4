"""Three places to run tasks: this process, local processes, a Dask cluster.

Each takes tasks by their index, and yields ``(index, report)`` as they finish. Closing the
generator stops the work.
"""

import os
import re
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

from bayes_tm.errors import InputError
from bayes_tm.running.attempt import (
    Function,
    Report,
    attempt,
    attempt_packed,
    failure,
    headline,
    pack,
)

Reports = Generator[tuple[int, Report], None, None]

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def in_process(function: Function, tasks: dict[int, Any]) -> Reports:
    for index, task in tasks.items():
        yield index, attempt(function, task)


def in_local_processes(function: Function, tasks: dict[int, Any], workers: int | None) -> Reports:
    import loky

    packed = pack(function, "the function")
    waiting = deque(tasks)
    pools: list[Any] = []
    running: dict[Any, tuple[int, Any]] = {}

    # A death breaks a whole pool. With one process to a pool, it costs only the task at fault.
    def new_pool() -> Any:
        env = dict.fromkeys(_THREAD_VARIABLES, "1")
        pools.append(loky.ProcessPoolExecutor(1, timeout=60, initializer=_start_worker, env=env))
        return pools[-1]

    def replace(pool: Any) -> Any:
        pool.shutdown(kill_workers=True)
        pools.remove(pool)
        return new_pool()

    def feed(pool: Any) -> None:
        index = waiting.popleft()
        call = (attempt_packed, packed, pack(tasks[index], f"task {index}"))
        try:
            future = pool.submit(*call)
        except loky.BrokenProcessPool:  # it died between two tasks
            pool = replace(pool)
            future = pool.submit(*call)
        running[future] = index, pool

    try:
        for _ in range(min(workers or loky.cpu_count(), len(tasks))):
            feed(new_pool())
        while running:
            # Windows does not deliver Ctrl-C during an unbounded wait.
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                error = future.exception()
                yield index, future.result() if error is None else _local_failure(error)
                if waiting:
                    feed(pool if error is None else replace(pool))
    except BaseException:
        for pool in pools:
            pool.shutdown(kill_workers=True)
        raise
    # Idle workers leave by themselves, all at once, so that what their tasks printed is flushed.
    with ThreadPoolExecutor() as threads:
        for pool in pools:
            threads.submit(pool.shutdown)


def on_cluster(function: Function, tasks: dict[int, Any], address: str) -> Reports:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise InputError(f"scheduler={address!r} needs Dask, {_dask_fault(error)}") from error

    call = partial(attempt_packed, pack(function, "the function"))
    packed = {index: pack(task, f"task {index}") for index, task in tasks.items()}
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r}: {error}. Check that it is running, "
            "and that the address has the form tcp://HOST:PORT."
        ) from error

    def run(indices: list[int]) -> Iterator[tuple[int, Report | None]]:
        """None stands for a task that Dask gave up on because workers died."""
        futures = client.map(call, [packed[i] for i in indices], key="bayes-tm", pure=False)
        index_of = {future.key: index for future, index in zip(futures, indices, strict=True)}
        for future in as_completed(futures, loop=client.loop):
            try:
                report = future.result()
            except KilledWorker:
                report = None
            except Exception as error:  # a task's own errors are in its report, not here
                raise InputError(
                    f"the Dask cluster at {address!r} stopped serving the study: "
                    f"{headline(error)}. Check that it is running, with bayes_tm installed on "
                    "its scheduler and workers, and run the study again."
                ) from error
            future.release()
            yield index_of[future.key], report

    try:
        suspects = []
        for index, report in run(list(tasks)):
            if report is None:
                suspects.append(index)
            else:
                yield index, report
        # Dask blames every task that a dying worker held. Alone, the innocent ones finish.
        for suspect in suspects:
            for index, report in run([suspect]):
                yield index, report or {"error": "the worker process died on every attempt"}
    finally:
        client.close()


def _dask_fault(error: ImportError) -> str:
    """Say why Dask does not import, and what mends that."""
    from importlib.metadata import PackageNotFoundError, version

    absent = 'which is not installed. Install it with: pip install "bayes-tm[dask]"'
    if isinstance(error, ModuleNotFoundError) and error.name in ("dask", "distributed"):
        return absent
    try:
        dask, distributed = version("dask"), version("distributed")
    except PackageNotFoundError:
        return absent
    cause = f"which is installed but does not import ({headline(error)})"
    if dask != distributed:
        cause = (
            f"but dask {dask} and distributed {distributed} are installed, and must be of one "
            "release. A package that pins dask, as lisainstrument does, parts them"
        )
    return f'{cause}. Mend it with: pip install "distributed=={dask}"'


def _local_failure(error: BaseException) -> Report:
    from loky import BrokenProcessPool

    if not isinstance(error, BrokenProcessPool):
        return failure(error)
    code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
    status = f" with {code[1]}" if code else ""
    return {"error": f"the worker process died{status}: it crashed, or was killed (out of memory?)"}


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
