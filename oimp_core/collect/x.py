"""X's API v2, which charges for each item that it returns."""

import os
import re
from functools import partial
from hashlib import blake2b
from typing import Any
from urllib.parse import quote

import msgspec

from ..errors import InputError
from ..formats.layouts.shapes import WRONG_TYPE
from ..formats.layouts.twitter_v2 import either_spelling, labels
from ..formats.names import account_named
from ..formats.times import iso
from .client import Client, Reply, clean_token
from .meter import CostMeter, dollars
from .network import Account, Bill, Fault, Halt, Network, Page, Period, Post, Reposter, Unavailable, time_of

TOKEN_VARIABLE = "OIMP_X_TOKEN"
_FIELDS = "created_at,public_metrics,entities,referenced_tweets,note_tweet"
_EARLIEST_MS = 1_289_001_601_000  # start_time may not be before November 2010
_FIRST_ID_MS = 1_288_834_974_657  # a post's id holds the time since then, above its lowest 22 bits
_EDITABLE_MS = 86_400_000  # far more than X allows
_CAPPED = (
    "X says that the month's usage cap is spent. Raise it in X's developer console, or wait for the next billing "
    "month, and run the command again to go on"
)


class _Reply(msgspec.Struct):
    data: list[dict[str, Any]] | dict[str, Any] | None = None
    errors: list[dict[str, Any]] | None = None
    meta: dict[str, Any] | None = None

    @property
    def items(self) -> list[dict[str, Any]]:
        return [self.data] if isinstance(self.data, dict) else self.data or []

    @property
    def cursor(self) -> str | None:
        return str(self.meta["next_token"]) if self.meta and self.meta.get("next_token") else None


class X(Network):
    charges, most_posts = True, 3200

    def __init__(self, client: Client, service: str | None, meter: CostMeter) -> None:
        if TOKEN_VARIABLE not in os.environ:
            raise InputError(f"X needs a bearer token from its developer console. Put it in {TOKEN_VARIABLE}.")
        self._client, self._meter = client, meter
        self._base = f"{(service or 'https://api.x.com').removesuffix('/2')}/2"
        self._token = clean_token(os.environ[TOKEN_VARIABLE], TOKEN_VARIABLE)

    def account(self, given: str) -> Account:
        name, is_id = account_named(given)[0], given.isascii() and given.isdigit()
        if not re.fullmatch(r"\w{1,20}", name, re.A):
            raise Unavailable("it is not an X account; write it like @name, as its id, or as its profile's link")
        try:
            path = f"users/{name}" if is_id else f"users/by/username/{name}"
            users = self._get(path, "user", 1, 1, {"user.fields": "protected"}).items
        except Unavailable:
            if is_id:  # the lookup was only for the handle; listing the posts will report the problem
                return Account(name, None, name)
            raise
        if users and users[0].get("protected"):
            raise Unavailable("it is private")
        id, handle = _user_of(users[0] if users else {})
        return Account(id, handle, id)

    def posts(self, account: Account, period: Period, cursor: str | None) -> Page[Post]:
        since, until = (period.since_ms or 0) // 1000 * 1000, -(-(period.until_ms or 0) // 1000) * 1000
        query = {"exclude": "retweets", "tweet.fields": _FIELDS, "pagination_token": cursor}
        query |= {
            "start_time": iso(since) if since >= _EARLIEST_MS else None,
            "end_time": iso(until) if until else None,
        }
        reply = self._get(f"users/{quote(account.ref, '')}/tweets", "post", 5, 100, query)
        try:
            return Page([_post_of(each) for each in reply.items if not _is_retweet(each)], reply.cursor)
        except WRONG_TYPE as error:
            raise Fault(f"X gave a post that is not what its API promises: {error!r}") from None

    def reposters(self, ref: str, cursor: str | None) -> Page[Reposter]:
        path = f"tweets/{quote(ref, '')}/retweeted_by"
        reply = self._get(path, "user", 1, 100, {"pagination_token": cursor})
        return Page([_user_of(each) for each in reply.items], reply.cursor)

    def keep_bill(self, bill: Bill) -> None:
        self._meter.bill = bill

    def cost_of_listing(self, accounts: int) -> str:
        meter = self._meter
        most = accounts * (meter.user_price + meter.post_price * (self.most_posts or 0))
        return (
            f"Estimate: listing the posts costs {dollars(meter.post_price)} each, and at most {dollars(most)}. Each "
            f"reposter then costs {dollars(meter.user_price)}. {self._room}"
        )

    def cost_of_reposters(self, reposts: int) -> str:
        return f"Estimate: {reposts:,} reposters cost up to {dollars(self._meter.user_price * reposts)}. {self._room}"

    @property
    def _room(self) -> str:
        return f"{dollars(self._meter.limit - self._meter.spent)} of the limit is left."

    def _get(self, path: str, kind: str, least: int, most: int, query: dict[str, Any]) -> _Reply:
        meter = self._meter
        price = meter.post_price if kind == "post" else meter.user_price
        count = meter.affordable(price, least, most)
        query |= {"max_results": count} if most > 1 else {}
        meter_lost = partial(meter.charge_lost, price, count)
        spent_before = meter.spent
        try:
            reply = self._client.get(f"{self._base}/{path}", query, self._token, meter_lost, _is_capped)
            found = reply.parsed(_Reply) if reply.status == 200 else None
        except Fault:
            meter.spent = max(meter.spent, spent_before + price * count)  # X may charge for an unreadable reply
            raise
        _check_status(reply)
        found = found or reply.parsed(_Reply)
        meter.charge(price, (self._bill_entry(kind, each) for each in found.items), reply.sent_at)
        if found.errors and not found.items and not found.meta:  # errors that come with data concern single items
            if _tells_of_cap(error := found.errors[0]):
                raise Halt(_CAPPED)
            said = f"X says {error.get('title')}: {error.get('detail')}".replace(self._token, "...")[:300]
            raise (
                Fault(said)
                if re.search("(?i)unavailable error|internal|usage", str(error.get("title")))
                else Unavailable(said)
            )
        return found

    def _bill_entry(self, kind: str, item: dict[str, Any]) -> str:
        """It is hashed with the token, since another token has another bill, and so that it names nobody."""
        return blake2b(f"{self._token} {kind} {item.get('id') or item!a}".encode(), digest_size=8).hexdigest()


def _tells_of_cap(error: dict[str, Any]) -> bool:
    return str(error.get("type")).endswith("usage-capped") or error.get("title") == "UsageCapExceeded"


def _is_capped(reply: Reply) -> bool:
    """The month's cap comes with the status and the headers of a rate limit."""
    return reply.status != 200 and _tells_of_cap(reply.error or {})


def _check_status(reply: Reply) -> None:
    if _is_capped(reply):
        raise Halt(_CAPPED)
    if reply.status == 402:
        raise Halt("X says that the account's credit is spent. Add some, and run the command again to go on")
    # "Your account is suspended" is about the token's owner, and not about the account that was asked for.
    is_hidden = re.search("(?i)suspend|protect", reply.message) and not re.search(r"(?i)\b(your|app)\b", reply.message)
    if reply.status == 401 or (reply.status == 403 and not is_hidden):
        raise Halt(f"X refuses the token in {TOKEN_VARIABLE} ({reply.cause}). Check the token and its permissions")
    if reply.status in (403, 404) and reply.error is not None:
        raise Unavailable(f"X does not show it ({reply.cause})")


def _is_retweet(post: dict[str, Any]) -> bool:
    return any(each.get("type") in ("retweeted", "reposted") for each in either_spelling(post, "referenced_tweets"))


def _post_of(post: dict[str, Any]) -> Post:
    """An edited post is known by its first version's id, as in every log, and has that version's time."""
    ref, published_ms = str(post["id"]), time_of(post["created_at"])
    earlier = [str(each) for each in either_spelling(post, "edit_history_tweet_ids") if str(each) != ref]
    first = earlier[0] if earlier else ref
    if earlier and first.isdecimal():
        first_ms = ((int(first) >> 22) + _FIRST_ID_MS) // 1000 * 1000
        published_ms = first_ms if 0 < published_ms - first_ms < _EDITABLE_MS else published_ms
    counts = post.get("public_metrics") or {}
    count = counts.get("retweet_count", counts.get("repost_count"))
    shown = None if count is None else int(count)
    return Post(first, ref, published_ms, labels(post), shown, earlier)


def _user_of(user: dict[str, Any]) -> Reposter:
    if not isinstance(user.get("id"), str | int):
        raise Fault("X gave a user without an id")
    return str(user["id"]), str(user["username"]) if user.get("username") else None
