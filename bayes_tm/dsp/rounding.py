"""Rounding a limit to its safe side, so that the figure in a message can be used as printed."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def rounded_down(value: float, figures: int = 4) -> float:
    return float(Context(figures, ROUND_FLOOR).create_decimal(repr(float(value))))


def rounded_up(value: float, figures: int = 4) -> float:
    return float(Context(figures, ROUND_CEILING).create_decimal(repr(float(value))))
