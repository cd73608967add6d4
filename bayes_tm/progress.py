"""A line on standard error for any stage of the work that takes a while, and a limit on its time.

A thread draws it, so its clock runs even while a library is busy with one long call.
"""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

Report = Callable[[int, int], None]
"""Called with the count that is done, and the count that is expected in all."""

T = TypeVar("T")

_PATIENCE = 1.0
"""A stage that is over in fewer seconds shows nothing."""

_REFRESH = 0.2

LOG_EVERY = 30.0
"""Where standard error is no terminal, `work` writes a line after each so many seconds."""

_within = ContextVar("within a stage", default=False)
_log: ContextVar["_Log | None"] = ContextVar("the log of the work", default=None)
_deadline = ContextVar("the deadline", default=math.inf)


class OutOfTime(Exception):
    """What `check_time` raises."""


@contextmanager
def _set(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def time_limit(seconds: float | None) -> Callable[[], AbstractContextManager[None]]:
    """Start a clock. Return a context within which `check_time` raises once it has run out."""
    return partial(_set, _deadline, math.inf if seconds is None else time.monotonic() + seconds)


def check_time() -> None:
    if time.monotonic() >= _deadline.get():
        raise OutOfTime


@contextmanager
def work(show: bool | None = None) -> Iterator[None]:
    """Hold the stages of one job. By default they show in a log too, if together they take long."""
    if show is not None or _within.get() or _on_terminal():
        with _set(_within, show is False or _within.get()):
            yield
        return
    with _set(_log, log := _Log()), log.running():
        yield


@contextmanager
def stage(label: str, unit: str = "", show: bool | None = None) -> Iterator["Line"]:
    """Show a label and the time taken, and a bar once a count of ``unit`` is reported.

    By default it shows only on a terminal. A stage within another shows nothing, even if that one
    is hidden. This also serves as a decorator.
    """
    wanted = not _within.get() and _on_terminal() if show is None else show
    line = Line(label, unit, 0.0 if show else _PATIENCE)
    if (log := _log.get()) and not _within.get():
        log.line = line
    with _set(_within, True), line.running(wanted):
        yield line


def _on_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


class _Writer(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.began, self.over = time.monotonic(), threading.Event()

    @contextmanager
    def running(self, wanted: bool = True) -> Iterator[None]:
        if wanted:
            self.start()
        try:
            yield
        finally:
            self.over.set()
            if wanted:
                self.join()


class _Log(_Writer):
    line: "Line | None" = None

    def run(self) -> None:
        while not self.over.wait(LOG_EVERY):
            line, text = self.line, "working"
            if line and not line.over.is_set():
                done, expected = line.counts
                text = line.label + f", {done} of about {expected} {line.unit}" * bool(expected)
            with suppress(OSError, ValueError, AttributeError):
                sys.stderr.write(f"after {time.monotonic() - self.began:.0f} s: {text}\n")
                sys.stderr.flush()


class Line(_Writer):
    """A stage's line, which is also its `Report`."""

    def __init__(self, label: str, unit: str, patience: float) -> None:
        super().__init__()
        self.label, self.unit, self.patience, self.counts = label, unit, patience, (0, 0)

    def __call__(self, done: int, expected: int) -> None:
        self.counts = done, expected

    def rename(self, label: str) -> None:
        self.label = label

    def run(self) -> None:
        if self.patience and self.over.wait(self.patience):
            return
        from tqdm import tqdm

        with suppress(OSError, ValueError), tqdm(leave=False, bar_format="{desc}") as line:
            while not line.disable:
                last, (done, expected) = self.over.is_set(), self.counts
                seconds = time.monotonic() - self.began
                text = f"{self.label}: {tqdm.format_interval(seconds)}"
                if expected:
                    width, unit = line.format_dict["ncols"], f" {self.unit}"
                    text = tqdm.format_meter(done, expected, seconds, width, self.label, True, unit)
                line.set_description_str(text)
                if last:
                    break
                self.over.wait(_REFRESH)
