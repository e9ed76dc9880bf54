"""Bluesky's public AppView, which needs no account."""

import re
from typing import Any

import msgspec

from ..formats.layouts.bluesky import labels
from ..formats.layouts.shapes import WRONG_TYPE
from ..formats.names import account_named
from .client import Client, Reply
from .network import Account, Network, Page, Period, Post, Reposter, Unavailable, time_of


class _Label(msgspec.Struct):
    val: str


class _Profile(msgspec.Struct):
    did: str
    handle: str | None = None
    labels: list[_Label] | None = None

    @property
    def valid_handle(self) -> str | None:
        return None if self.handle == "handle.invalid" or self.is_private else self.handle

    @property
    def is_private(self) -> bool:
        return any(label.val == "!no-unauthenticated" for label in self.labels or ())


class _Post(msgspec.Struct, rename="camel"):
    uri: str
    author: _Profile
    indexed_at: str  # used as the post's time, since a client can write any time into the record
    record: Any = None
    repost_count: int | None = None


class _Item(msgspec.Struct):
    post: _Post
    reason: dict[str, Any] | None = None  # a repost or a pin


class _Feed(msgspec.Struct):
    feed: list[_Item]
    cursor: str | None = None


class _Reposters(msgspec.Struct, rename="camel"):
    reposted_by: list[_Profile]
    cursor: str | None = None


class Bluesky(Network):
    def __init__(self, client: Client, service: str | None) -> None:
        self._client, self._base = client, f"{service or 'https://public.api.bsky.app'}/xrpc"

    def account(self, given: str) -> Account:
        actor = account_named(given.removeprefix("at://"), is_handle=True)[0]
        if not re.fullmatch(r"did:\w+:[\w.:%-]+|[\w-]+(\.[\w-]+)+", actor):
            raise Unavailable("it is not a Bluesky account; write it like name.bsky.social, as a DID, or as a link")
        profile = self._get("app.bsky.actor.getProfile", actor=actor).parsed(_Profile)
        if profile.is_private:
            raise Unavailable("it is private: its owner shows it only to people who are signed in")
        return Account(profile.did, profile.valid_handle, profile.did)

    def posts(self, account: Account, period: Period, cursor: str | None) -> Page[Post]:
        page = self._get("app.bsky.feed.getAuthorFeed", actor=account.ref, limit=100, cursor=cursor).parsed(_Feed)
        own = [item.post for item in page.feed if item.post.author.did == account.id and not _is_repost(item)]
        # The feed is sorted by repost time for reposts, and a pinned post comes first, however old it is.
        places = [item.reason.get("indexedAt") if item.reason else item.post.indexed_at for item in page.feed]
        is_past = bool(places) and isinstance(places[-1], str) and period.is_after(time_of(places[-1]))
        return Page([_post_of(post) for post in own], None if is_past else page.cursor or None)

    def reposters(self, ref: str, cursor: str | None) -> Page[Reposter]:
        page = self._get("app.bsky.feed.getRepostedBy", uri=ref, limit=100, cursor=cursor).parsed(_Reposters)
        return Page([(each.did, each.valid_handle) for each in page.reposted_by], page.cursor or None)

    def _get(self, method: str, **query: object) -> Reply:
        reply = self._client.get(f"{self._base}/{method}", query)
        said = reply.message if reply.status in (400, 404, 410) else None
        # With a cursor, any other error means that the cursor is bad.
        if said and (not query.get("cursor") or re.search("(?i)not ?found", said)):
            raise Unavailable(f"Bluesky says {said[:200]}")
        return reply


def _is_repost(item: _Item) -> bool:
    return item.reason is not None and not str(item.reason.get("$type")).endswith("#reasonPin")


def _post_of(post: _Post) -> Post:
    try:
        found = labels(post.record)
    except WRONG_TYPE:  # clients can write fields of any type into a record
        found = (), (), ""
    return Post(post.uri, post.uri, time_of(post.indexed_at), found, post.repost_count)
