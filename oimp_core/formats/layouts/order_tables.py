"""Finds the columns of a shop's orders, or of a site's clicks. `orders.py` reads them."""

import re

from ..options import ReadOptions
from . import headers
from .candidates import Candidates, NoLog, NoPeople
from .roles import OrderColumns, Roles
from .time_columns import order_time

_COUPON = (
    "(?:discount|coupon|promo|voucher|referral|affiliate)(?:code|name)s?(?:used|0code)?"
    "|coupons?(?:items|used|lines0code)?"
)
_ANY_CODE = (_COUPON, "codes?|vouchers?|promo")
_TRACKING = (
    "(?:tracking)?(?:codes?|param(?:eter)?)|ref|via|aff(?:iliate)?(?:id)?|subid",
    "(?:session|manual)*utm(?:source|campaign|content|term|medium|id)|(?:session)?(?:source|campaign)(?:name)?",
    "(?:landing|page|request)?(?:url|uri|link|page|location|path|site)(?:querystring)?|query(?:string)?",
)
_ID = ("order(?:number|no|nr|num|name)?", "(?:order|transaction|purchase)(?:id|ref|reference)")
_EMAIL = ("(?:customer|buyer|contact)?e?mail(?:address)?", "billinge?mail(?:address)?")
_PHONE = ("(?:customer)?phone(?:number)?", "billingphone")
_CUSTOMER = ("(?:customer|buyer|user|client)(?:id|number|no)",)
_NAME = ("customer|buyer", "(?:customer|billing)name")
_VISITOR = ("(?:visitor|client|anonymous|userpseudo|distinct|user|cookie|device)id|visitor|user", *_EMAIL, *_CUSTOMER)
_TOTAL = (
    "(?:order|grand)total(?:amount)?|total(?:price|amount)?",
    "netsales|totalsales|n?(?:et)?revenue|order(?:value|amount)|amount|value",
)
_REFUNDED = ("(?:order|total)?refund(?:ed|s)?(?:amount|total)?|amountrefunded", "refunditems")
_STATUS = ("(?:financial|payment|order)?status",)
_CANCELLED = ("(?:is)?cancell?ed(?:at|on|date)?",)
_CURRENCY = ("(?:order)?currency(?:code)?",)
_STATUSES = {
    "paid": "(?:partially|un)?(?:paid|fulfilled|shipped)|partiallyrefunded|partialrefund|completed?|processing|onhold"
    "|pending(?:payment)?|authori[sz]ed|delivered|confirmed|open|closed|archived|new|due|success(?:ful)?|succeeded",
    "cancelled": "(?:fully)?refunded|refund|cancell?ed|void(?:ed)?|expired|trash|returned|chargeback|reversed",
    "unplaced": "failed|(?:checkout|auto)?draft|abandoned|declined",  # which may yet become an order
}
NO_CODES = (
    "it holds a shop's orders, which name influencers by their codes. Give a roster with a column of codes, as in "
    "oimp plan --influencers FILE or oimp init --count order --influencers FILE. Later, use oimp set WHO --codes"
)


def status_named(word: str) -> str | None:
    plain = re.sub(r"^wc-|[\W_]", "", word.casefold())
    return next((name for name, words in _STATUSES.items() if re.fullmatch(words, plain)), None)


def roles(columns: Candidates, options: ReadOptions) -> Roles | None:
    """A table that names posts is left to the other layouts, unless the user has named its column of codes."""
    is_told = "code" in columns.mapped
    if not is_told and ("post" in columns.mapped or columns.all((*headers.POST, *headers.OWN_ID))):
        return None
    kind = _kind(columns, options)
    found = _of_clicks(columns) if kind == "click" else _of_orders(columns, options)
    if not found.codes or not (is_told or found.customers):
        return None
    notes = []
    if columns.rows and not options.codes:
        raise NoLog(NO_CODES)
    if columns.rows and (not found.customers or (kind == "order" and found.id is None)):
        lacking = "gives each order's number" if found.customers else "says who it was"
        raise NoPeople(f"no header {lacking}. {_advice(kind)}")
    if (
        found.customers
        and columns.is_one_of(found.customers[0], _NAME)
        and not columns.mostly(found.customers[0], re.compile(r".*@|\d+$").match)
    ):
        notes.append("It names customers only by their names, so two people with one name count as one.")
    if kind == "order" and found.total is None:
        notes.append(
            "No header gives the orders' totals, so they add no revenue. To name one, give --columns amount=..."
        )
    if kind == "order" and not found.statuses and found.cancelled is None and found.refunded is None:
        notes.append("No header gives the orders' status, so all of them count. To name one, give --columns status=...")
    return Roles(columns.map, f"{kind}s", kind=kind, orders=found, times=order_time(columns), notes=notes)


def about_unknown(columns: Candidates, options: ReadOptions, cause: str) -> NoPeople | None:
    """In a campaign with codes, an unknown table more likely holds orders than posts."""
    if not options.codes or {"order", "click"}.isdisjoint(options.count or ["order"]):
        return None
    return NoPeople(f"{cause}. {_advice(_kind(columns, options))}. For a table of posts, name id, user and time")


def _advice(kind: str) -> str:
    if kind == "click":
        return "For clicks, name the columns as in --columns user=Visitor,code=Link,time=When"
    roles = "id=Number,user=Customer,code=Coupon,time=Date,amount=Total,status=State"
    return f"For orders, name the columns as in --columns {roles}"


def _kind(columns: Candidates, options: ReadOptions) -> str:
    if columns.map.kind in ("order", "click"):
        return columns.map.kind
    is_order = columns.all((*_ID, _COUPON)) or {"amount", "order"} & columns.mapped.keys()
    return "click" if "click" in options.count and not is_order else "order"


def _of_clicks(columns: Candidates) -> OrderColumns:
    return OrderColumns(None, columns.all(_VISITOR, "user")[:1], columns.all(_TRACKING, "code"))


def _of_orders(columns: Candidates, options: ReadOptions) -> OrderColumns:
    is_shopify = columns.all(("financialstatus|lineitem.+",)) or columns.mostly(
        columns.best(("name",)), re.compile("#").match
    )
    id = columns.best((*_ID, *["name"] * bool(is_shopify), "number|id"), "order" if "order" in columns.mapped else "id")
    total = columns.best(_TOTAL, "amount")
    is_net = total is not None and re.search(r"(?i)refund|\bnet\b", columns.header[total])
    return OrderColumns(
        id=id,
        customers=columns.all((*_EMAIL, *_PHONE, *_CUSTOMER), "user") or columns.all(_NAME)[:1],
        codes=columns.all(_ANY_CODE if options.codes else (_COUPON,), "code"),
        total=total,
        refunded=columns.best(() if is_net else _REFUNDED, "refunded"),
        currency=columns.best(_CURRENCY, "currency"),
        statuses=columns.all(_STATUS, "status") or _statuses_by_words(columns),
        cancelled=columns.best(_CANCELLED, "cancelled"),
    )


def _statuses_by_words(columns: Candidates) -> list[int]:
    """Under any other header, some row must say that its order was cancelled."""
    words = {at: set(filter(None, columns.values(at))) for at, name in enumerate(columns.names) if name}
    found = ({status_named(word) for word in own} if len(own) < 20 else set() for own in words.values())
    return [at for at, statuses in zip(words, found, strict=True) if {"paid", "cancelled"} <= statuses]
