"""A line on standard error for any stage of the work that takes a while.

A thread draws it, so its clock runs even while a library is busy with one long call.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

Report = Callable[[int, int], None]
"""Called with the count that is done, and the count that is expected in all."""

_PATIENCE = 1.0
"""A stage that is over in fewer seconds shows nothing."""

_REFRESH = 0.2

_within = ContextVar("within a stage", default=False)


@contextmanager
def stage(label: str, unit: str = "", show: bool | None = None) -> Iterator[Report]:
    """Show a label and the time taken, and a bar once a count of ``unit`` is reported.

    By default it shows only on a terminal. A stage within another shows nothing, even if that one
    is hidden. This also serves as a decorator.
    """
    wanted = not _within.get() and _on_terminal() if show is None else show
    line, token = _Line(label, unit, 0.0 if show else _PATIENCE), _within.set(True)
    if wanted:
        line.start()
    try:
        yield line.report
    finally:
        _within.reset(token)
        line.over.set()
        if wanted:
            line.join()


def _on_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


class _Line(threading.Thread):
    def __init__(self, label: str, unit: str, patience: float) -> None:
        super().__init__(daemon=True)
        self.label, self.unit, self.patience = label, unit, patience
        self.began, self.over, self.counts = time.monotonic(), threading.Event(), (0, 0)

    def report(self, done: int, expected: int) -> None:
        self.counts = done, expected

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
