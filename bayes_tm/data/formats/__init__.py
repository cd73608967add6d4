"""One file for each format or outside container.

In: a path, for ``read.py``, or an object, for ``in_memory.py``. Out: a `Recording`. Start at
either: each tells what it got, and hands it on. A format's file has ``read(stream, options)``.
Most end in one of three shapes: a table (``tables/``), ``named_arrays`` or ``timed_channels``.
"""

import importlib
from types import ModuleType

from bayes_tm.errors import InputError

INSTALL = 'pip install "bayes-tm[formats]"'

LABVIEW_1970 = 2_082_844_800
"""The start of 1970, in LabVIEW's seconds since 1904."""


def cut_short(present: int, expected: int) -> InputError:
    return InputError(
        f"it is damaged or cut short: it has {present:,} bytes, and its headers call for "
        f"{expected:,}. Copy or export it again."
    )


def require(module: str, purpose: str) -> ModuleType:
    """Import a package of the ``formats`` extra, or give the line that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"reading {purpose} needs an optional package: {INSTALL}") from error
