"""Weariness: gamma(s) scales the activation probabilities of an influencer's s-th play."""

from collections.abc import Sequence
from itertools import pairwise

from ..errors import InputError, excerpt

Fatigue = str | tuple[float, ...]

_EXPONENTS = {"none": 0.0, "inverse": 1.0, "inverse-sqrt": 0.5}


def gamma(fatigue: Fatigue, play: int) -> float:
    """Plays count from 1. A table's last value holds for all later plays."""
    if isinstance(fatigue, str):
        return float(play ** -_EXPONENTS[fatigue])
    return fatigue[min(play, len(fatigue)) - 1]


def parse_fatigue(given: str | Sequence[float]) -> Fatigue:
    """Check a function's name, or a table as numbers or as "1,0.8,0.5"."""
    if isinstance(given, str) and given in _EXPONENTS:
        return given
    try:
        table = tuple(map(float, given.split(",") if isinstance(given, str) else given))
    except ValueError:
        raise InputError(
            f"fatigue {excerpt(given)} is unknown. Use {', '.join(_EXPONENTS)}, or a table such as 1,0.8,0.5."
        ) from None
    if not table or not all(0 < value <= 1 for value in table) or any(a < b for a, b in pairwise(table)):
        raise InputError(f"fatigue {excerpt(given)}: a table's values must lie in (0, 1] and must not increase.")
    return table
