"""Reading a table of values against frequency, whose rows need not be evenly spaced."""

import re
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.read import read
from bayes_tm.errors import InputError

_FREQUENCY = re.compile(r"(f|freq|frequency|frequencies)(_hz)?", re.IGNORECASE)
_UNNAMED = ["col1", "col2"]


def read_spectrum(path: str, **options: Any) -> dict[str, Floats] | None:
    """Return the columns by lower-case name, sorted by ``frequency``; None if it is no spectrum.

    ``options`` go to `read`. Two columns with no header are taken for frequency and PSD.
    """
    options |= {"fs": 1.0, "time": False}
    table = read(path, **options)
    # An evenly rising first column is left out as a clock's, unless it is asked for.
    if table.names in (_UNNAMED, _UNNAMED[1:]):
        table = read(path, **options, channels=_UNNAMED)
        # A noise series changes sign, and a spectrum does not.
        if np.any(table["col2"] < 0):
            return None
        named = {"frequency": "col1", "psd": "col2"}
    else:
        named = {"frequency" if _FREQUENCY.fullmatch(n) else n.lower(): n for n in table.names}
    if "frequency" not in named:
        return None
    frequencies, unit = table[named["frequency"]], table.units[named["frequency"]]
    if not (np.all(np.diff(frequencies) > 0) or np.all(np.diff(frequencies) < 0)):
        return None  # A channel named f may be a force.
    if unit.lower() not in ("", "hz"):
        raise InputError(f"{path!r} has its frequencies in {unit}: convert them to Hz.")
    return {key: table[name][np.argsort(frequencies)] for key, name in named.items()}
