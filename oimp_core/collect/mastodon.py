"""Mastodon and compatible servers. Each account's own server is asked, since others know only some boosts."""

import os
import re
from typing import Any
from urllib.parse import quote

import httpx
import msgspec

from ..formats.layouts.mastodon import account_id, labels
from .client import Client, Reply, clean_token
from .network import Account, Fault, Network, Page, Period, Post, Reposter, Unavailable, time_of

TOKEN_VARIABLE = "OIMP_MASTODON_TOKEN"
_HOST = r"(?P<host>[\w.-]+(?::\d{1,5})?)"
_FORMS = (
    rf"(?:https?://[^/]+/(?:deck/)?@|@|acct:)?(?P<user>[\w.-]+)@{_HOST}/?",
    rf"(?:https?://)?{_HOST}/(?:deck/@|@|users/)(?P<user>[\w.-]+)(?:[/?#].*)?",
    r"@?(?P<user>[\w.-]+)(?P<host>)",
)


class _Account(msgspec.Struct):
    id: str | int | None = None
    url: str | None = None
    uri: str | None = None
    acct: str | None = None
    suspended: bool | None = None

    def named(self, server: str) -> Reposter:
        """Its id, and user@server. A server omits its own name from the `acct` of its local accounts."""
        home = (self.url or self.uri or "").partition("://")[2].partition("/")[0] or server
        handle = None if not self.acct else self.acct if "@" in self.acct else f"{self.acct}@{home}"
        if not (id := account_id({"url": self.url, "uri": self.uri, "acct": handle})) and not self.id:
            raise Fault(f"{server} gave an account without an address, a name or an id")
        return id or f"{server}/accounts/{self.id}", handle


class _Status(msgspec.Struct):
    id: str
    uri: str
    created_at: str
    visibility: str | None = None
    reblog: Any = None
    reblogs_count: int | None = None
    content: str | None = None
    tags: list[dict[str, Any]] | None = None
    mentions: list[dict[str, Any]] | None = None


class Mastodon(Network):
    """A `ref` is "host/id", where the id is local to that server."""

    def __init__(self, client: Client, service: str | None) -> None:
        self._client, self._service, self._tokens = client, service, _tokens(service)

    def account(self, given: str) -> Account:
        found = next(filter(None, (re.fullmatch(form, given) for form in _FORMS)), None)
        if not found or not (found["host"] or self._service):
            raise Unavailable("it is not a Mastodon account; write it like @name@server, or as its profile's link")
        user, host = found["user"], found["host"].lower()
        if user.isdigit() and not host:
            account = self._get(host, f"accounts/{user}").parsed(_Account)
        else:
            account = self._look_up(user, host)
        if account.suspended:
            raise Unavailable("it is suspended")
        return Account(*account.named(self._server(host)), f"{host}/{account.id}")

    def posts(self, account: Account, period: Period, cursor: str | None) -> Page[Post]:
        host, id = account.ref.split("/", 1)
        reply = self._get(host, f"accounts/{quote(id, '')}/statuses", cursor, exclude_reblogs="true", limit=40)
        statuses = reply.parsed(list[_Status])
        # With a token, a server also shows what only followers may see.
        own = [each for each in statuses if not each.reblog and each.visibility in (None, "public", "unlisted")]
        is_past = bool(statuses) and period.is_after(time_of(statuses[-1].created_at))
        return Page([_post_of(each, host) for each in own], None if is_past else _cursor_of(reply))

    def reposters(self, ref: str, cursor: str | None) -> Page[Reposter]:
        host, id = ref.split("/", 1)
        reply = self._get(host, f"statuses/{quote(id, '')}/reblogged_by", cursor, limit=80)
        return Page([each.named(self._server(host)) for each in reply.parsed(list[_Account])], _cursor_of(reply))

    def _look_up(self, user: str, host: str) -> _Account:
        if not (self._service and host):
            return self._get(host, "accounts/lookup", acct=user).parsed(_Account)
        try:
            return self._get(host, "accounts/lookup", acct=f"{user}@{host}").parsed(_Account)
        except Unavailable:
            # --service may be the account's own server under another name. Accept only the exact same handle.
            account = self._get(host, "accounts/lookup", acct=user).parsed(_Account)
            if (account.named(self._server(host))[1] or "").lower() != f"{user}@{host}".lower():
                raise
            return account

    def _server(self, host: str) -> str:
        """The one that is asked about an account on `host`."""
        try:
            return httpx.URL(self._service or f"https://{host}").netloc.decode()
        except httpx.InvalidURL:
            raise Unavailable("its server's name is not a valid host name") from None

    def _get(self, host: str, path: str, cursor: str | None = None, **query: object) -> Reply:
        """A server hides an account or a post with 404 or 410. A 403 is about whoever asks, whatever its words."""
        base, asked = self._service or f"https://{host}", self._server(host)
        query |= dict(httpx.QueryParams(cursor or ""))
        reply = self._client.get(f"{base}/api/v1/{path}", query, self._tokens.get(asked))
        if reply.status == 410 or (reply.status == 404 and reply.error is not None):
            raise Unavailable(f"{asked} does not show it ({reply.cause})")
        if reply.status == 404:  # as from a proxy, while the server behind it is down
            raise Fault(
                f"{asked} does not answer as a Mastodon server ({reply.cause}). If the account is on a server of "
                "another name, give its profile's link"
            )
        if reply.status in (401, 403, 422) and reply.message:
            raise Fault(
                f"{asked} needs a valid token ({reply.cause}). Set {TOKEN_VARIABLE} to {asked}=TOKEN, with the scopes "
                "read:accounts and read:statuses, from a login that works"
            )
        return reply


def _tokens(service: str | None) -> dict[str, str]:
    """Tokens by host. A token without a host goes only to --service, since anyone may run an account's server."""
    tokens = {}
    for entry in os.environ.get(TOKEN_VARIABLE, "").replace(",", " ").split():
        if named := re.fullmatch(rf"{_HOST}=(?P<token>[^=].*)", entry):
            tokens[named["host"].lower()] = clean_token(named["token"], TOKEN_VARIABLE)
        elif service:
            tokens[httpx.URL(service).netloc.decode()] = clean_token(entry, TOKEN_VARIABLE)
    return tokens


def _cursor_of(reply: Reply) -> str | None:
    """Only the link's query is used, so a link cannot lead us to another host."""
    if not reply.next:
        return None
    return str(reply.next.params.remove("access_token")) or "?"


def _post_of(status: _Status, host: str) -> Post:
    tags, links, _ = labels({"content": status.content, "tags": status.tags, "mentions": status.mentions})
    published = time_of(status.created_at)
    return Post(status.uri, f"{host}/{status.id}", published, (tags, links, ""), status.reblogs_count)
