"""Recognising the folder of a fit by release 0.1.0, which kept no ledger.

Its files repeat one another, so each is checked against the rest. The names and layouts here are
that release's, and must not follow later changes.
"""

import base64
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayes_tm.data.names import join_header
from bayes_tm.data.write import as_text
from bayes_tm.errors import InputError
from bayes_tm.inference.results.result import Result, load
from bayes_tm.report.folders.contents import numbered
from bayes_tm.report.folders.ledger import Ledger, entry

_NOISE = ["frequency", "low", "high", "asd", "asd_q05", "asd_q95"]
_DEMO_KEYS = {"truth", "physical", "requirements", "link_noise", "unseen"}

_DRAWING_SECONDS = 600
"""Drawing takes seconds, so a page that is this much younger than its result has been edited."""


def recognise(folder: Path) -> Ledger:
    """Return the ledger that the folder would have had. A file in doubt gets no digest."""
    checks = _checks(folder)
    ledger = {name: entry(folder / name) if _holds(check) else [] for name, check in checks.items()}
    if not any(digests for name, digests in ledger.items() if name != "posterior.nc"):
        ledger = {}  # A result on its own was put there by `save`.
    # The files of further recordings may be those of `apply`, or have outlived their fit.
    index, used = 1, (folder / "summary.json").exists()
    while used and _holds(partial(_is_spectrum, folder / f"{numbered('noise', index)}.csv")):
        for name in ("noise#.csv", "residual#.csv", "budget#.png", "noise#.png"):
            ledger.setdefault(name.replace("#", numbered("", index)), [])
        index += 1
    return ledger


def _checks(folder: Path) -> dict[str, Callable[[], bool]]:
    stored, page = folder / "posterior.nc", folder / "report.html"
    try:
        if not stored.is_file():
            return {}
        result = load(stored)
    except InputError:
        return {}

    def in_time(path: Path) -> bool:
        return path.stat().st_mtime < stored.stat().st_mtime + _DRAWING_SECONDS

    def in_page(name: str) -> bool:
        return b'base64,%b"' % base64.b64encode(_bytes(folder / name)) in _bytes(page)

    checks: dict[str, Callable[[], bool]] = {
        "posterior.nc": lambda: True,
        "summary.json": partial(_is_summary, folder / "summary.json", result),
        "report.html": lambda: _is_page(page, result) and in_time(page),
        "corner.png": partial(in_page, "corner.png"),
    }
    if _holds(lambda: "link_noise" in json.loads(_bytes(folder / "summary.json"))):
        checks["requirement.png"] = partial(in_time, folder / "requirement.png")
    for index in range(result.recording_count):
        noise, series, target = result.noise(index), result.series(index), result.description.target
        header = join_header(target, series.units["residual"])
        tables = {
            "noise": {key: getattr(noise, key) for key in _NOISE},
            "residual": {"time [s]": series.times, header: series["residual"]},
        }
        for stem, columns in tables.items():
            name = f"{numbered(stem, index)}.csv"
            checks[name] = partial(_is_table, folder / name, columns)
        plot = f"{numbered('budget', index)}.png"
        checks[plot] = partial(in_page, plot)
    return checks


def _holds(check: Callable[[], bool]) -> bool:
    try:
        return check()
    except (OSError, ValueError, TypeError, AttributeError):
        return False


def _bytes(path: Path) -> bytes:
    if not path.is_file():  # Reading a pipe would wait for ever.
        raise FileNotFoundError(path)
    return path.read_bytes()


def _is_summary(path: Path, result: Result) -> bool:
    record = {key: v for key, v in json.loads(_bytes(path)).items() if key not in _DEMO_KEYS}
    return "signals" in record and _within(record, json.loads(json.dumps(result.to_dict())))


def _within(old: Any, new: Any) -> bool:
    """Whether ``new`` says all that ``old`` does. Later releases add keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and _within(value, new[key]) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_within, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return bool(np.isclose(old, new, rtol=1e-12, atol=0))  # Sums differ between machines.
    return bool(old == new)


def _is_page(path: Path, result: Result) -> bool:
    text = _bytes(path)
    whole = text.startswith(b"<!DOCTYPE html>") and text.endswith(b"</details></body></html>\n")
    return whole and result.description.digest.encode() in text


def _is_table(path: Path, columns: dict[str, Any]) -> bool:
    import pandas as pd

    table = pd.DataFrame({as_text(header): values for header, values in columns.items()})
    return _bytes(path) == table.to_csv(index=False, lineterminator="\n").encode()


def _is_spectrum(path: Path) -> bool:
    return _bytes(path).startswith(",".join(_NOISE).encode())
