"""The orders of a live campaign: which have counted, and what they have brought."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..formats.events import MILLIONTHS
from ..ids import MISSING, Ints, distinct
from ..logs.orders import ORDER, are_void, merged, paired, revenues, with_refunds
from .held import MAX_ROWS
from .key_index import KeyIndex, grown
from .records import Sales


class OrderBook:
    """Every order, as all its records so far show it. It is stored as the rows that have changed, in any order."""

    def __init__(self, stored: Iterable[np.ndarray] = ()) -> None:
        self._rows = merged(np.concatenate([np.zeros(0, ORDER), *stored]))
        self._places, self._changed = KeyIndex(self._rows["order"].copy()), list[np.ndarray]()

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self._places.size]

    def add(self, rows: np.ndarray) -> None:
        rows, known = merged(rows), self._places.size
        places = self._places.add(rows["order"].copy())
        self._rows, is_old = grown(self._rows, self._places.size), places < known
        rows[is_old] = paired(rows[is_old], self._rows[places[is_old]])
        self._changed.append(rows[~is_old | (rows != self._rows[places])])
        self._rows[places] = rows

    def count(self, round: int, counts_from: dict[int, int]) -> Iterator[tuple[int, np.ndarray]]:
        """The orders that count from this round on, by author. `counts_from` has the time at which each one joined."""
        rows = with_refunds(self.rows)
        waiting = np.flatnonzero((rows["counted"] == 0) & (rows["author"] != MISSING) & (rows["due"] <= round))
        waiting = waiting[~are_void(rows[waiting])]
        for author in sorted(counts_from.keys() & distinct(rows["author"][waiting]).tolist()):
            own = waiting[(rows["author"][waiting] == author) & (rows["time"][waiting] >= counts_from[author])]
            self._rows["counted"][own] = round
            self._changed.append(self._rows[own])
            yield author, rows[own]

    def counted(self, round: int) -> np.ndarray:
        """Those that were counted up to that round, and have not been refunded since."""
        rows = with_refunds(self.rows)
        counted: np.ndarray = rows[(rows["counted"] > 0) & (rows["counted"] <= round) & ~are_void(rows)]
        return counted

    def sales(self, round: int) -> dict[int, Sales]:
        rows = self.counted(round)
        authors, of_row, orders = np.unique(rows["author"], return_inverse=True, return_counts=True)
        sums: Ints = np.zeros(len(authors), np.int64)
        np.add.at(sums, of_row, revenues(rows))
        return {
            int(who): Sales(int(n), int(total) / MILLIONTHS)
            for who, n, total in zip(authors, orders, sums, strict=True)
        }

    def uncounted(self, round: int, start_ms: int) -> dict[str, int]:
        rows = (rows := with_refunds(self.rows))[rows["due"] <= round]
        has_code, is_void = rows["author"] != MISSING, are_void(rows)
        is_counted, is_early = rows["counted"] > 0, rows["time"] < start_ms
        reasons = {
            "before_start": is_early | (has_code & ~is_void & ~is_counted),
            "without_code": ~is_early & ~has_code,
            "refunded": ~is_early & has_code & is_void,
            "without_customer": is_counted & ~is_void & (rows["user"] == MISSING),
        }
        return {reason: int(np.count_nonzero(holds)) for reason, holds in reasons.items()}

    def pop_changed(self) -> list[np.ndarray]:
        changed, self._changed = np.concatenate([np.zeros(0, ORDER), *self._changed]), []
        return [changed[start : start + MAX_ROWS] for start in range(0, len(changed), MAX_ROWS)]
