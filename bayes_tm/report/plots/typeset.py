"""Units, powers of ten and long names as a figure shows them.

All of it is plain Unicode. Mathtext would cost more than the rest of a figure, and would take a
user's text for commands.
"""

import math
import re
from collections.abc import Sequence
from itertools import takewhile

from bayes_tm.report.tables.text import UNKNOWN_UNIT, printable

_RAISED = str.maketrans("0123456789-−+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻⁺")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_GOES_ON = r"[\d.¼-¾⅐-⅞]|,\d|[eE][-−+]?\d|\s*[/⁄∕]\s*\(?[-−+]?[\d.]"
"""What shows that digits were only the start of a power, as in ``^0.5`` and ``^-1/2``."""
_POWER = rf"(?:\^|\*\*)(?:([-−+]?\d+)(?!{_GOES_ON})|\{{([-−+]?\d+)\}}|\(([-−+]?\d+)\))"
_FACTOR = r"([A-Za-zµμΩÅ°%]+)(?:(?:\^|\*\*)(-?\d{1,2}))?"

_OFFSET = 30
"""Values further from zero than so many of their spreads would need long tick labels."""


def lowered(number: object) -> str:
    return str(number).translate(_LOWERED)


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_RAISED)}"


def number(value: float, figures: int = 6, plain: bool = True) -> str:
    """Write ``0.02``, ``10⁻¹⁵`` or ``2×10⁻¹⁵``. Unless ``plain``, it always has a power."""
    mantissa, exponent = f"{value:.{figures - 1}e}".split("e")
    if plain and -2 <= int(exponent) <= 3:
        return f"{float(f'{value:.{figures}g}'):.12g}".replace("-", "−")
    mantissa = f"{float(mantissa):.12g}×".replace("-", "−")
    return mantissa * (mantissa != "1×") + power_of_ten(int(exponent))


def exponents(text: str) -> str:
    """Turn the ``(7.5 ± 0.3)e-7`` of a table into ``(7.5 ± 0.3)×10⁻⁷``."""
    return re.sub(r"e([-+]?\d+)", lambda m: f"×{power_of_ten(int(m[1]))}", text).replace("-", "−")


def unit(text: str, exponent: int = 0) -> str:
    """Write ``(m/s^2)/N`` as ``m s⁻² N⁻¹``, after any power of ten.

    A unit that is no plain ratio keeps its form, and only has its whole powers raised.
    """
    if (factors := _factors(text)) is None:
        text = re.sub(_POWER, lambda m: m[m.lastindex or 0].translate(_RAISED), text)
    else:
        text = " ".join(name + str(n).translate(_RAISED) * (n != 1) for name, n in factors)
    return f"{power_of_ten(exponent)} {text}".strip() if exponent else text


def density(text: str) -> str:
    """Return the unit of an amplitude spectral density."""
    written = unit(text) or ("1" if text else UNKNOWN_UNIT)
    return f"({written})/√Hz" if "/" in written else f"{written}/√Hz"


def _factors(text: str) -> list[tuple[str, int]] | None:
    """Read ``A/B/C``, where each is a word with a whole power, or such a ratio in brackets."""
    factors = []
    for place, part in enumerate(re.split(r"/(?![^(]*\))", text)):
        found: list[tuple[str, int]] | None = None
        if match := re.fullmatch(_FACTOR, part):
            found = [(match[1], int(match[2] or 1))]
        elif re.fullmatch(r"\([^()]+\)", part):
            found = _factors(part[1:-1])
        elif part == "1" and not place:
            found = []
        if found is None:
            return None
        factors += [(name, -power if place else power) for name, power in found]
    return factors


def shortened(name: str, most: int, among: Sequence[str] = ()) -> str:
    """Cut the middle out of a long name, unless that is what tells it from others ``among`` it.

    Then what they share is cut. If they still read alike, its place among them is added.
    """
    alike = [other for other in among if _cut(other, most) == _cut(name, most)]
    if len(alike) < 2:
        return _cut(name, most)
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*alike, strict=False))
    start = max(len(list(shared)) - most // 3, 1)
    texts = [f"…{printable(other[start:])[: most - 2]}…" for other in alike]
    text = texts[alike.index(name)]
    return text if texts.count(text) == 1 else f"{_cut(name, most - 3)} #{among.index(name) + 1}"


def _cut(name: str, most: int) -> str:
    name, tail = printable(name), most // 2
    return name if len(name) <= most else f"{name[: most - tail - 1]}…{name[-tail:]}"


def rescaling(middle: float, spread: float) -> tuple[bool, int]:
    """Say whether to show values less their ``middle``, and in what power of ten.

    Tick labels then have a few digits at any scale.
    """
    relative = bool(0 < spread < abs(middle) / _OFFSET)
    size = spread if relative else max(abs(middle), spread)
    exponent = math.floor(math.log10(size)) if size else 0
    return relative, 0 if -1 <= exponent <= 2 else exponent
