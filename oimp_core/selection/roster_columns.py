"""Which column of a roster holds the ids, the handles and the fees."""

import re
from collections.abc import Sequence

from ..formats.amounts import currencies_in

_ACCOUNT = "(twitter|x|bluesky|bsky|mastodon|influencer|creator|user|author|account|profile|numeric)"
# For each role, the headers that may hold it, best first. They are matched without spaces and punctuation.
_HEADERS = {
    "id": (rf"{_ACCOUNT}+id(str)?|id(str)?{_ACCOUNT}+", "id(str)?|did", "ids|influencers?|author|users?|accounts?"),
    "handle": (rf"{_ACCOUNT}*(handle|screenname|username)s?{_ACCOUNT}*|twitter|@", rf"{_ACCOUNT}*name"),
    "currency": ("currency(code)?|ccy",),
}
_FEES = ("fee", "cost", "price", "rate")
_NO_FEE = re.compile(
    r"%|\b(percent|pct|engagement|click|clicks|ctr|conversion|growth|response|reply|retweet|view|exchange|fx|tax rate"
    r"|vat rate|follower|followers|impressions?|cp[mcae]|mille|total|date"
    r"|notes?|comments?|status|paid|currency|cent(er|re))\b"
)
_PLAIN_UNIT = {"per", "post", "tweet", "play", "in"}


def ranked(header: Sequence[str], role: str) -> list[tuple[int, int]]:
    """The columns that may hold the role, best first: how sure each is (0 is surest), and its place."""
    if role == "fee":
        ranks = [_fee_rank(cell) for cell in header]
    else:
        names = [re.sub(r"[\W_]", "", cell.casefold()) or cell.strip() for cell in header]
        ranks = [next((at for at, p in enumerate(_HEADERS[role]) if re.fullmatch(p, name)), None) for name in names]
    return sorted((rank, place) for place, rank in enumerate(ranks) if rank is not None)


def roles_in(header: Sequence[str]) -> int:
    """How much this row looks like a roster's header; 0 if it names no column of accounts."""
    has_accounts = ranked(header, "id") or any(rank == 0 for rank, _ in ranked(header, "handle"))
    return sum(bool(ranked(header, role)) for role in ("id", "handle", "fee")) if has_accounts else 0


def _fee_rank(cell: str) -> int | None:
    words = re.findall(r"[^\W\d_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).casefold())
    kinds = [at for at, kind in enumerate(_FEES) if any(re.fullmatch(f"{kind}s?(perpost)?", word) for word in words)]
    if not kinds or _NO_FEE.search(" ".join(words)):
        return None
    others = set(words) - _PLAIN_UNIT - {sign.casefold() for sign in currencies_in(cell)}
    return kinds[0] if len(others) == 1 else len(_FEES) + (kinds[0] == _FEES.index("rate"))
