"""Exports of comments: how they are known, and which of their accounts is the commenter."""

import re

from ..names import author_in, media_link
from . import headers
from .candidates import Account, Candidates

_ANY_ACCOUNT = (
    f"(?:{headers.ACTS}|comment|post|video|media)?(?:author|user|owner|creator|channel|account|profile|influencer|uploader"
    "|commenter|from)*(?:(?:channel)?(?:url|link)|(?:user|screen|display|nick|full)?name|handle|uniqueid|uid)?",
    f"(?:{headers.ACTS}|comment|post|video|media)?(?:author|user|owner|creator|channel|account|profile|influencer|uploader"
    "|commenter|from)+d?id",
)

_ID, _HANDLE, _BARE, _LINK, _NAME = range(5)  # the ways in which a column can name an account

_RANKS = {"uniqueid|username|screenname|handle": _HANDLE, "id": _ID, "url|link": _LINK, "name": _NAME}


def has_comments(columns: Candidates, user: int | None = None) -> bool:
    """A column `comment` that is mostly empty holds someone's remarks."""
    if columns.account(headers.ACTORS["comment"]):
        return True
    for at in columns.all(headers.COMMENT):
        users = columns.values(user) or ["?"] * columns.rows
        filled = [bool(value) for value, who in zip(columns.values(at), users, strict=True) if who]
        is_hash = columns.mostly(at, re.compile("baf").match)  # on Bluesky, `cid` is one of the post
        if 5 * sum(filled) >= 4 * len(filled) and not is_hash:
            return True
    return False


def are_comments_on(columns: Candidates, post: int | None) -> bool:
    """Whether rows with an id and a text of their own share their post."""
    id = columns.best(headers.BARE_ID)
    if post is None or id is None or id == post or not columns.all(headers.TEXT[:2]):
        return False
    is_apify = {"posturl", "ownerusername"} <= set(columns.names)
    return is_apify or not columns.rows or (None not in columns.values(post) and columns.repeats(post, id))


def accounts_of_comments(columns: Candidates, post: int) -> tuple[Account, Account]:
    """Exporters call the commenter `author`, `owner` or `username`. A post has one author, and many commenters."""
    sides: dict[str, list[int]] = {"author": [], "user": [], "": []}
    is_named = (
        columns.links((*headers.OWN_ID, *headers.MEDIA, *headers.ANY_LINK), author_in) is not None and columns.rows
    )
    for at in columns.all(_ANY_ACCOUNT):
        name, values = columns.names[at], list(filter(None, columns.values(at)))
        is_masked = columns.mostly(at, lambda value: "**" in value or media_link(value))
        if (
            re.fullmatch(f"|{headers.ACTS}|(?:comment|post|video|media)?(?:url|link)?", name)
            or is_masked
            or (columns.rows and not values)
        ):
            continue
        is_channel = name == "channelid" and "authorchannelid" in columns.names  # in YouTube's API
        is_author = is_channel or re.match("post|video|media|creator|influencer|uploader", name)
        sides["author" if is_author else "user" if re.match(f"comment|{headers.ACTS}", name) else ""].append(at)
    varying = [at for at in sides[""] if columns.varying(post, at)[0]]
    has_user = sides["user"] or "user" in columns.mapped
    if varying or has_user:
        sides["user"] += varying
        sides["author"] += [at for at in sides[""] if at not in varying]
    elif (
        sides["author"]
        or is_named
        or "author" in columns.mapped
        or len({columns.names[at][:4] for at in sides[""]}) == 1
    ):
        sides["user"] = sides[""]
    elif sides[""]:
        one, other = (
            sides[""][0],
            next(at for at in sides[""] if columns.names[at][:4] != columns.names[sides[""][0]][:4]),
        )
        if not columns.are_one(Account(one), Account(other), is_likely=False) and {"author", "user"} != {
            columns.names[one],
            columns.names[other],
        }:
            columns.doubt(f"either of {columns.quoted(one)} and {columns.quoted(other)} could be the commenter")
        by_header = columns.account(headers.AUTHOR), columns.account(headers.USER)
        return by_header if all(by_header) else (Account(), Account(one))
    author, user = ({_rank(columns.names[at]): at for at in reversed(sides[side])} for side in ("author", "user"))
    # The two must be named alike, or an author's own replies would count.
    order = (
        (_ID, _HANDLE, _BARE, _LINK, _NAME) if _ID in author and _ID in user else (_HANDLE, _BARE, _LINK, _ID, _NAME)
    )

    def best(ranked: dict[int, int], role: str) -> Account:
        rank = next((rank for rank in order if rank in ranked), None)
        if role in columns.mapped or rank is None:
            return columns.account(headers.AccountHeaders((), (), ()), role)
        return Account(
            None if rank == _HANDLE else ranked[rank], ranked.get(_HANDLE, ranked.get(_BARE) if rank == _ID else None)
        )

    return Account() if is_named and min(author, default=0) == _NAME else best(author, "author"), best(user, "user")


def _rank(name: str) -> int:
    return next((rank for end, rank in _RANKS.items() if re.search(f"(?:{end})$", name)), _BARE)
