"""X's API v2, which charges for each item that it returns."""

import os
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any
from urllib.parse import quote

import msgspec

from ..errors import InputError, Message
from ..formats.layouts.shapes import WRONG_TYPE
from ..formats.layouts.twitter_v2 import either_spelling, labels
from ..formats.names import account_named
from ..formats.times import iso
from .client import Client, clean_token
from .network import Account, Fault, Halt, Network, Page, Period, Post, Reposter, Unavailable, time_of

TOKEN_VARIABLE = "OIMP_X_TOKEN"
_FIELDS = "created_at,public_metrics,entities,referenced_tweets,note_tweet"
_EARLIEST_MS = 1_289_001_601_000  # start_time may not be before November 2010


@dataclass
class CostMeter:
    """Tracks spending. A request is sent only if its largest possible reply fits within the limit."""

    limit: Decimal
    post_price: Decimal
    user_price: Decimal
    spent: Decimal = Decimal(0)

    def affordable(self, price: Decimal, least: int, most: int) -> int:
        count = min(int((self.limit - self.spent) / price), most) if price else most
        if count < least:
            raise Halt(
                Message(
                    "the next request could pass {--max-cost}, with {} spent so far. Run the command "
                    "again to go on; each run may spend up to its own {--max-cost}",
                    dollars(self.spent),
                )
            )
        return count

    def charge_lost(self, price: Decimal, count: int) -> None:
        """Count a lost reply as paid, since X may charge for it, and check that the retry is affordable."""
        self.spent += price * count
        self.affordable(price, count, count)


def dollars(amount: Decimal) -> str:
    return f"${amount:,.3f}".removesuffix("0")


class _Reply(msgspec.Struct):
    data: list[dict[str, Any]] | dict[str, Any] = []
    errors: list[dict[str, Any]] = []
    meta: dict[str, Any] = {}

    @property
    def items(self) -> list[dict[str, Any]]:
        return self.data if isinstance(self.data, list) else [self.data]

    @property
    def cursor(self) -> str | None:
        return str(self.meta["next_token"]) if self.meta.get("next_token") else None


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
            users = self._get(path, self._meter.user_price, 1, 1, {"user.fields": "protected"}).items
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
        reply = self._get(f"users/{quote(account.ref, '')}/tweets", self._meter.post_price, 5, 100, query)
        try:
            return Page([_post_of(each) for each in reply.items if not _is_retweet(each)], reply.cursor)
        except WRONG_TYPE as error:
            raise Fault(f"X gave a post that is not what its API promises: {error!r}") from None

    def reposters(self, ref: str, cursor: str | None) -> Page[Reposter]:
        path = f"tweets/{quote(ref, '')}/retweeted_by"
        reply = self._get(path, self._meter.user_price, 1, 100, {"pagination_token": cursor})
        return Page([_user_of(each) for each in reply.items], reply.cursor)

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

    def _get(self, path: str, price: Decimal, least: int, most: int, query: dict[str, Any]) -> _Reply:
        meter = self._meter
        count = meter.affordable(price, least, most)
        query |= {"max_results": count} if most > 1 else {}
        meter_lost = partial(meter.charge_lost, price, count)
        spent_before = meter.spent
        try:
            reply = self._client.get(f"{self._base}/{path}", query, self._token, on_lost=meter_lost)
            found = reply.parsed(_Reply) if reply.status == 200 else None
        except Fault:
            meter.spent = max(meter.spent, spent_before + price * count)  # X may charge for an unreadable reply
            raise
        if reply.status == 402:
            raise Halt("X says that the account's credit is spent. Add some, and run the command again to go on")
        if reply.status == 401 or (reply.status == 403 and not re.search("(?i)suspend|protect", reply.cause)):
            raise Halt(f"X refuses the token in {TOKEN_VARIABLE} ({reply.cause}). Check the token and its permissions")
        if reply.status in (403, 404):
            raise Unavailable(f"X does not show it ({reply.cause})")
        found = found or reply.parsed(_Reply)
        meter.spent += price * len(found.items)
        if found.errors and not found.items and not found.meta:  # errors that come with data concern single items
            error = found.errors[0]
            said = f"X says {error.get('title')}: {error.get('detail')}".replace(self._token, "...")[:300]
            raise (
                Fault(said)
                if re.search("(?i)unavailable error|internal|usage", str(error.get("title")))
                else Unavailable(said)
            )
        return found


def _is_retweet(post: dict[str, Any]) -> bool:
    return any(each.get("type") in ("retweeted", "reposted") for each in either_spelling(post, "referenced_tweets"))


def _post_of(post: dict[str, Any]) -> Post:
    """An edited post is known by its first version's id, as in every log."""
    first = (either_spelling(post, "edit_history_tweet_ids") or [post["id"]])[0]
    counts = post.get("public_metrics") or {}
    count = counts.get("retweet_count", counts.get("repost_count"))
    shown = None if count is None else int(count)
    return Post(str(first), str(post["id"]), time_of(post["created_at"]), labels(post), shown)


def _user_of(user: dict[str, Any]) -> Reposter:
    if not isinstance(user.get("id"), str | int):
        raise Fault("X gave a user without an id")
    return str(user["id"]), str(user["username"]) if user.get("username") else None
