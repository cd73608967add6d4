"""Reading a table of values against frequency, whose rows need not be evenly spaced."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.formats.read import read
from bayes_tm.data.recording import Recording
from bayes_tm.errors import FitWarning, InputError

_FREQUENCY = re.compile(r"(f|freq|frequency|frequencies)(_hz)?", re.IGNORECASE)
_UNNAMED = ["col1", "col2"]


def read_spectrum(path: str, **options: Any) -> tuple[dict[str, Floats], list[FitWarning]] | None:
    """Return the columns by lower-case name, sorted by ``frequency``, and the rows left out.

    Returns None if the file is no spectrum. Two columns with no header are frequency and PSD.
    The ``options`` of `read` are meant for recordings, and apply only if the table needs them.
    """
    for given in ({}, options):
        with suppress(InputError):
            table = _table(path, given | {"fs": 1.0, "time": False})
            break
    else:
        return None
    named = {"frequency" if _FREQUENCY.fullmatch(n) else n.lower(): n for n in table.names}
    # A noise series changes sign, and a spectrum does not.
    if table.names == _UNNAMED and np.all(table["col2"] >= 0):
        named = {"frequency": "col1", "psd": "col2"}
    if "frequency" not in named:
        return None
    frequencies, unit = table[named["frequency"]], table.units[named["frequency"]]
    in_order = np.all(np.diff(frequencies) >= 0) or np.all(np.diff(frequencies) <= 0)
    if not in_order and (table.names == _UNNAMED or not {"psd", "asd"} & set(named)):
        return None  # A channel named f may be a force.
    if unit.lower() not in ("", "hz"):
        raise InputError(f"{path!r} has its frequencies in {unit}: convert them to Hz.")
    columns = {key: table[name][np.argsort(frequencies)] for key, name in named.items()}
    return columns, [w for w in table.warnings if w.details.get("what") == "rows"]


def _table(path: str, options: dict[str, Any]) -> Recording:
    table = read(path, **options)
    # An evenly rising first column is left out as a clock's, unless it is asked for.
    return read(path, **options, channels=_UNNAMED) if table.names == _UNNAMED[1:] else table
