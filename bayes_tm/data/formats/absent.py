"""The numbers that stand for no sample: fill values, and those outside a valid range."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayes_tm.arrays import Flags


def absent(values: Any, fills: Iterable[Any] = (), low: Any = None, high: Any = None) -> Flags:
    """Flag the values that equal a fill value, or lie below ``low`` or above ``high``.

    Each limit is a number, or has one for each column. Any other is passed over.
    """
    flags = np.zeros(values.shape, dtype=bool)
    for fill in fills:
        for form in _forms(fill, values):
            flags |= values == form
    for bound, beyond in ((low, np.less), (high, np.greater)):
        if forms := _forms(bound, values):
            flags |= np.logical_and.reduce([beyond(values, form) for form in forms])
    return flags


def _forms(number: Any, values: Any) -> list[Any]:
    """Return what a number may have become among these values.

    Writers give an attribute the width of float that is at hand, which need not be the data's. So
    -1e31 may be there in single precision and here in double, or the reverse.
    """
    number = np.ravel(number)
    if number.dtype.kind not in "iuf" or number.size not in (1, *values.shape[1:2]):
        return []
    number = number.squeeze()
    if values.dtype.kind != "f":
        return [number]
    with np.errstate(over="ignore"):
        if values.itemsize < 8:
            return [number.astype(values.dtype)]
        single = number.astype(np.float32)
    written, widened = single.astype(str).astype(float), single.astype(float)
    # Single precision must hold the number, or 99999999 would stand for 1e8 too.
    held = (number == written) | (number == widened)
    return [np.where(held, form, number) for form in (written, widened)]
