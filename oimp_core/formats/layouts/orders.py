"""Reads a table of orders or clicks. The rows of one order stay apart here, and `logs/orders.py` merges them."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from hashlib import blake2b

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import Message, counted, excerpt, for_shell
from ...ids import key_of
from .. import amounts
from ..events import MILLIONTHS, UNKNOWN, VOID, NeedsOption, Receipt, Reject
from ..kinds import CODES
from ..names import codes_in, customer_id
from .cells import Cells, each_distinct
from .columns import Columns
from .kind_columns import FLAGS
from .order_tables import status_named
from .roles import OrderColumns, Roles

_NO_ONE = re.compile(r"(?i)0|guest|gast|invité|invitado|ospite|anonym\w*|unknown|\(not set\)")


def read_orders(cells: Cells, roles: Roles, times: pa.Array, receipt: Receipt, codes: Mapping[str, str]) -> Columns:
    assert roles.orders
    found, nulls, faults = roles.orders, cells.get(None), dict[int, str]()
    author = pc.coalesce(*(_owners(cells.text(at), codes, receipt) for at in found.codes), nulls)
    user = pc.coalesce(*(_customers(cells, at, author) for at in found.customers), nulls)
    if found.id is None:  # a click is known by who came when, and from whom
        parts = zip(user.to_pylist(), times.cast(pa.string()).to_pylist(), author.to_pylist(), strict=True)
        ids = pa.array(
            [f"click:{blake2b(repr(each).encode(), digest_size=12).hexdigest()}" for each in parts], pa.string()
        )
        faults |= dict.fromkeys(pc.indices_nonzero(user.is_null()).to_pylist(), "the visitor's id is missing")
    else:
        ids = pc.utf8_ltrim(cells.text(found.id), "#")
        faults |= dict.fromkeys(pc.indices_nonzero(ids.is_null()).to_pylist(), "the order's number is missing")
    total, signs = _amounts(cells, found.total, faults)
    refunded = np.abs(_amounts(cells, found.refunded, faults)[0])
    refunded[refunded == UNKNOWN] = 0
    _require_one_total(cells, found, ids, total, receipt)
    statuses = _statuses(cells, roles, author, receipt)
    if found.total is not None:
        has_total = pc.is_in(ids, ids.filter(total != UNKNOWN))
        if pc.any(pc.and_not(pc.and_(author.is_valid(), ~statuses["cancelled"]), has_total)).as_py():
            receipt.note("Some orders with an influencer's code have no total, and so add no revenue.")
    is_refund = (total < 0) & ~statuses["cancelled"]
    refund_ids = _refund_ids(ids, times, total, is_refund)
    refunded[is_refund], refunded[statuses["cancelled"]], total[total < 0] = -total[is_refund], VOID, UNKNOWN
    rows = Columns(
        line=cells.lines,
        kind=pa.array(np.full(len(ids), CODES[roles.kind], np.int8)),
        post=ids,
        author=author,
        user=pc.if_else(author.is_valid() if found.id is None else True, user, None),
        time=times,
        published=nulls,
        handle=nulls,
        labels=nulls,
        user_handle=nulls,
        date_order=roles.map.date_order,
        zones={"time": zone} if (zone := roles.times.time.zone) else {},
        total=pa.array(total),
        refunded=pa.array(refunded),
        refund=refund_ids,
        currency=pc.coalesce(cells.text(found.currency), signs),
    )
    receipt.rejects += [Reject(int(cells.lines[row]), reason) for row, reason in faults.items()]
    keep = ~statuses["unplaced"]
    if unplaced := int(np.count_nonzero(~keep)):
        receipt.notices += unplaced
        receipt.note(f"Failed and draft orders are left out: {counted(unplaced, 'row')}.")
    keep[list(faults)] = False
    return rows.take(np.flatnonzero(keep))


def _owners(cells: pa.Array, codes: Mapping[str, str], receipt: Receipt) -> pa.Array:
    def owner(cell: str) -> str | None:
        owners = list(dict.fromkeys(codes[code] for code in codes_in(cell) if code in codes))
        if len(owners) > 1:
            receipt.note("Some rows have the codes of several influencers. Each counts for the first.")
        return next(iter(owners), None)

    return each_distinct(cells, owner, pa.string())


def _customers(cells: Cells, at: int, author: pa.Array) -> pa.Array:
    is_phone = "phone" in cells.header[at].lower()

    def id_of(cell: str) -> str | None:
        if _NO_ONE.fullmatch(cell):  # these would be one busy customer
            return None
        if is_phone and not re.search("[eE]", cell):  # or else a spreadsheet has rounded it, which is refused later
            return customer_id(f"phone {re.sub('[^0-9]', '', cell)}")
        return customer_id(named[1] if (named := re.search(r"<(\S+@\S+)>", cell)) else cell)

    return each_distinct(pc.if_else(author.is_valid() if is_phone else True, cells.text(at), None), id_of, pa.string())


def _amounts(cells: Cells, at: int | None, faults: dict[int, str]) -> tuple[np.ndarray, pa.Array]:
    """In millionths, and the currency that each cell or its header names."""
    texts, header = cells.text(at), "" if at is None else cells.header[at]
    are_numbers, written = (
        at is not None and pa.types.is_primitive(cells.column(at).type),
        dict[str, list[amounts.Amount]](),
    )
    for text in pc.unique(texts).drop_null().to_pylist():
        with suppress(ValueError):
            # WooCommerce's plug-ins list several refunds in one cell.
            parts = re.findall(r"(?:amount|total):-?([\d.]+)", text) or [
                re.sub(r"^'?(\D*?)[-\u2212(]|\)$", r"\1", text)
            ]
            written[text] = [
                amounts.exactly(float(each)) if are_numbers else amounts.split_amount(each) for each in parts
            ]
    marks = Counter(mark for parts in written.values() for each in parts if (mark := each.decimal_mark))
    mark = next(iter(marks)) if len(marks) == 1 else None

    def millionths(text: str) -> int | None:
        if not text[0].isdigit() and text.lower() in FLAGS:  # a column that only says whether it was refunded
            return (VOID - 1) * FLAGS[text.lower()]
        with suppress(KeyError, ValueError):
            value = sum(Decimal(f"{each.value(mark, may_be_zero=True):.15g}") for each in written[text])
            return int(value * MILLIONTHS) * (-1 if re.match(r"'?\D*?[-\u2212(]", text) else 1)
        return None

    def sign(text: str) -> str | None:
        signs = [sign for each in written.get(text, ()) for sign in each.currencies] or amounts.currencies_in(header)
        return next(iter(signs), None)

    values = each_distinct(texts, millionths, pa.int64())
    for row in pc.indices_nonzero(pc.and_(texts.is_valid(), values.is_null())).to_pylist():
        faults.setdefault(row, f"{excerpt(texts[row].as_py())} under {excerpt(header)} is not a clear amount")
    return np.array(values.fill_null(UNKNOWN)), each_distinct(texts, sign, pa.string())


def _refund_ids(orders: pa.Array, times: pa.Array, total: np.ndarray, is_refund: np.ndarray) -> pa.Array:
    """A refund is the same in another export if it has the same order, time and amount."""
    ids, seen = np.zeros(len(orders), np.int64), Counter[str]()
    for row in np.flatnonzero(is_refund).tolist():
        seen[same := f"{orders[row]} {times[row]} {total[row]}"] += 1
        ids[row] = key_of(f"refund {same} {seen[same]}")
    return pa.array(ids, mask=~is_refund)


def _require_one_total(cells: Cells, found: OrderColumns, ids: pa.Array, total: np.ndarray, receipt: Receipt) -> None:
    """A row with a negative total is a refund. All other rows of an order must agree on its total."""
    orders, totals = ids.to_pylist(), dict[str, int]()
    for row in np.flatnonzero((total >= 0) & (total != UNKNOWN)).tolist():
        if orders[row] and totals.setdefault(orders[row], total[row]) != total[row]:
            text = (
                "the rows of order {} differ under {}, so that is not the whole order's total. Export the orders with "
                "their totals, and name that column with {--columns} amount=..."
            )
            header = cells.header[found.total or 0].strip()
            raise NeedsOption.at(
                f"{receipt.file}, line {cells.lines[row]}",
                Message(text, excerpt(orders[row]), excerpt(header)),
                "columns",
                receipt.header,
            )


def _statuses(cells: Cells, roles: Roles, author: pa.Array, receipt: Receipt) -> dict[str, np.ndarray]:
    """Which rows are cancelled, and which unplaced. An unknown word matters only on an order with a roster's code."""
    assert roles.orders
    told = roles.map.words

    def status(word: str) -> str | None:
        return told.get(word.casefold()) or status_named(word)

    is_dated = each_distinct(cells.text(roles.orders.cancelled), lambda word: FLAGS.get(word.lower(), True), pa.bool_())
    found = {"cancelled": np.array(is_dated.fill_null(False)), "unplaced": np.zeros(len(author), bool)}
    receipt.named = sorted({*receipt.named, *told.values()})
    for at in roles.orders.statuses:
        words = cells.text(at)
        if unknown := [
            word for word in pc.unique(words.filter(author.is_valid())).drop_null().to_pylist() if not status(word)
        ]:
            text = (
                "{} has {}, and oimp does not know whether such an order counts. Say so with {--columns} {} or {}. "
                "Join several words with +."
            )
            examples = (for_shell(f"{role}={unknown[0]}") for role in ("paid", "cancelled"))
            raise NeedsOption.at(
                f"{receipt.file}, line {cells.lines[words.index(unknown[0]).as_py()]}",
                Message(text, excerpt(cells.header[at].strip()), ", ".join(map(excerpt, unknown[:10])), *examples),
                "statuses",
                receipt.header,
                unknown,
            )
        names = each_distinct(words, status, pa.string())
        for name in found:
            found[name] |= np.array(pc.equal(names, name).fill_null(False))
    return found
