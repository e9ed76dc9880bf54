"""Amounts of money. They are stored as JSON numbers, and added as the decimals that those numbers print as."""

from collections.abc import Iterable
from decimal import Decimal


def add(*amounts: float) -> float:
    if all(map(float.is_integer, map(float, amounts))):  # the usual case in simulations, and much faster
        return float(sum(amounts))
    return float(sum(map(_decimal, amounts)))


def sums(amounts: Iterable[tuple[str, float]]) -> dict[str, float]:
    """Of the amounts under each key."""
    grouped: dict[str, list[float]] = {}
    for key, amount in amounts:
        grouped.setdefault(key, []).append(amount)
    return {key: add(*own) for key, own in grouped.items()}


def split(amount: float, parts: int) -> list[float]:
    """In parts that differ by a cent at most, and add up to it exactly. The larger come first."""
    cents, odd = divmod(int(_decimal(amount) * 100), parts)
    rest = [(cents + (at < odd)) / 100 for at in range(1, parts)]
    return [add(amount, *(-each for each in rest)), *rest]


def roughly(amount: float) -> float:
    """For a rate such as the cost of a person: to the cent, or to two digits where it is less than ten cents."""
    return float(round(amount, 2) if amount >= 0.1 else f"{amount:.2g}")


def rounded_down(amount: float, least: float) -> float:
    """For a limit that is only an estimate: without cents once it is 100 or more, but never under `least`."""
    return max(float(int(amount)) if amount >= 100 else amount, least)


def plain(amount: float) -> str:
    """For a spreadsheet: 1200.50."""
    return _digits(amount, "")


def shown(amount: float, currency: str | None) -> str:
    """For people: €1,200.50, or 1,200.50 EUR."""
    digits = _digits(amount, ",")
    if not currency:
        return digits
    return f"{digits} {currency}" if currency[-1].isalpha() else f"{currency}{digits}"


def _decimal(amount: float) -> Decimal:
    return Decimal(f"{amount:.15g}")


def _digits(amount: float, grouping: str) -> str:
    places = -int(_decimal(amount).as_tuple().exponent)
    return f"{_decimal(amount):{grouping}.{max(places, 2) if places > 0 else 0}f}"
