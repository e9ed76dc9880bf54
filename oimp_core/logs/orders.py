"""Orders and clicks, which name an influencer by a code and not a post. Each counts once, however often it is seen."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..formats.events import UNKNOWN, VOID
from ..ids import MISSING, Ints
from .cascades import filled

# Amounts are in millionths. A refund that came as a row of its own has its order as `parent`. `due` and `counted` are
# rounds of a live campaign; `counted` is 0 until then.
ORDER = np.dtype(
    [(name, "<i8") for name in ("order", "author", "user", "time", "total", "refunded", "parent", "due", "counted")]
)
# Two rows of one order are merged field by field, so the order in which they come does not matter.
_MERGE: dict[str, np.ufunc] = dict.fromkeys(("author", "user", "refunded", "counted"), np.maximum)
_MERGE |= dict.fromkeys(("time", "total", "due"), np.minimum)
_DAY_MS = 86_400_000


def split_orders(events: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The orders among the events, and the rest."""
    if "total" not in events.schema.names:
        return events.slice(0, 0), events
    is_order = events["total"].is_valid()
    return events.filter(is_order), events.filter(pc.invert(is_order))


def packed(orders: pa.Table) -> np.ndarray:
    rows = np.zeros(len(orders), ORDER)
    for name in ("author", "user", "time", "total", "refunded") if len(orders) else ():
        rows[name] = filled(orders[name])
    rows["order"], rows["time"] = filled(orders["post"]), np.where(rows["time"] == MISSING, UNKNOWN, rows["time"])
    refunds, rows["parent"] = filled(orders["refund"]), MISSING
    is_refund = refunds != MISSING
    rows["parent"][is_refund], rows["order"][is_refund] = rows["order"][is_refund], refunds[is_refund]
    return rows


def with_refunds(rows: np.ndarray) -> np.ndarray:
    """Merged rows, with each order's refunds added up. The refunds' own rows keep their places, but are never due."""
    if not (is_refund := rows["parent"] != MISSING).any():
        return rows
    whole, order, refunds = rows.copy(), rows["order"].argsort(), rows[is_refund]
    places = order.take(rows["order"][order].searchsorted(refunds["parent"]), mode="clip")
    is_known, sums = rows["order"][places] == refunds["parent"], np.zeros(len(rows), np.int64)
    np.add.at(sums, places[is_known], refunds["refunded"][is_known])
    whole["refunded"], whole["due"][is_refund] = np.maximum(rows["refunded"], sums), UNKNOWN
    return whole


def merged(rows: np.ndarray) -> np.ndarray:
    """One row for each order."""
    rows = rows[rows["order"].argsort()]
    starts = np.flatnonzero(np.r_[True, rows["order"][1:] != rows["order"][:-1]][: len(rows)])
    whole: np.ndarray = rows[starts]
    for name, merge in _MERGE.items() if len(whole) < len(rows) else ():
        whole[name] = merge.reduceat(rows[name], starts)
    return whole


def paired(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each row, merged with the one at the same place among the others."""
    whole = rows.copy()
    for name, merge in _MERGE.items():
        whole[name] = merge(rows[name], others[name])
    return whole


def are_void(rows: np.ndarray) -> NDArray[np.bool_]:
    """Cancelled, or refunded in full. Where the total is not known, any refund counts as that."""
    refunded, total = rows["refunded"], rows["total"]
    void: NDArray[np.bool_] = (refunded == VOID) | ((refunded > 0) & ((refunded >= total) | (total == UNKNOWN)))
    return void


def revenues(rows: np.ndarray) -> Ints:
    return np.where(are_void(rows) | (rows["total"] == UNKNOWN), 0, rows["total"] - rows["refunded"])


def latest_posts(post_times: Ints, order_times: Ints) -> Ints:
    """For each order, the place of the latest of these sorted posts before it, or -1.

    An order at midnight has only a date, and so may have come at any time of that day.
    """
    latest = np.where(order_times % _DAY_MS, order_times, order_times + _DAY_MS - 1)
    return post_times.searchsorted(latest, "right") - 1
