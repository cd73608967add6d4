"""Short simulated runs as files, and campaigns that are put together from one measured run."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from builders import recording

import bayes_tm as btm
from bayes_tm.data.clock import date_text
from bayes_tm.data.write import write_table
from bayes_tm.instruments.generic import PowerLaw

DAY, LAUNCH = 86_400.0, 1_456_790_400.0
QUICK = {"max_delay": 0, "ess": 100, "workers": 1}


def write_run(path, seed, start=None, asd=1.0, samples=1024, fs=1.0, names=("x [m]", "s [V]")):
    """Write a run that begins on day ``seed``, or at ``start``: seconds, or a date's text."""
    data = recording([2.0], [0.0], samples, seed, fs=fs, noise=PowerLaw(asd**2))
    if start is None or isinstance(start, str):
        first = LAUNCH + DAY * seed if start is None else np.datetime64(start, "s").astype(float)
        times = [date_text(first + time) for time in data.times]
    else:
        times = start + data.times
    write_table(path, {"time": times} | dict(zip(names, (data["x"], data["s1"]), strict=True)))
    return path


def write_runs(folder, count=3, **options):
    return [write_run(Path(folder) / f"run{k}.csv", k, **options) for k in range(count)]


def quick(paths, **options):
    return btm.campaign(paths, "x", **QUICK | {"at": [0.1]} | options)


@cache
def small_campaign():
    with TemporaryDirectory() as folder:
        return quick(write_runs(folder), at=[0.02, 0.1])


def codes(found):
    return {warning.code for warning in found.warnings}
