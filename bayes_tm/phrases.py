"""Numbers as messages and tables spell them, and flags that a user can paste."""

import math
import shlex
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def measurement(value: float, error: float) -> str:
    """Write ``value ± error`` to two digits of the error, at any scale."""
    if not error > 0:
        return f"{value:.6g} (fixed)"
    last = int(f"{error:.1e}".split("e")[1]) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    if -3 <= size <= 5 and last <= 0:
        return f"{value:.{-last}f} ± {error:.{-last}f}"
    digits, scale = max(size - last, 0), 10.0**size
    return f"({value / scale:.{digits}f} ± {error / scale:.{digits}f})e{size}"


def rounded_down(value: float, figures: int = 4) -> float:
    """Round a limit to its safe side, so that the figure can be used as printed."""
    return float(Context(figures, ROUND_FLOOR).create_decimal(repr(float(value))))


def rounded_up(value: float, figures: int = 4) -> float:
    return float(Context(figures, ROUND_CEILING).create_decimal(repr(float(value))))


def around(value: float, reach: float) -> list[float]:
    """Return bounds about ``reach`` either side of a value, with no more digits than they need."""
    places = 1 - math.floor(math.log10(reach))
    return [round(float(value + side * reach), places) + 0.0 for side in (-1, 1)]


def assignment(flag: str, name: str, value: str | list[float]) -> str:
    """Return ``--flag NAME=VALUE``, or ``NAME=LOW:HIGH`` for bounds, quoted for a shell."""
    text = value if isinstance(value, str) else ":".join(f"{edge:.12g}" for edge in value)
    return f"{flag}{'=' if name.startswith('-') else ' '}{shlex.quote(f'{name}={text}')}"
