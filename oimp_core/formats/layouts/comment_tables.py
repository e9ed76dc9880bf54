"""Exports of comments: how they are known, and which of their accounts is the commenter."""

import re

from ..names import author_in, is_post_link, media_link
from . import headers
from .candidates import Account, Candidates

_START = f"(?:{headers.ACTS}|comment|post|video|media)?"
_WHO = "(?:author|user|owner|creator|channel|account|profile|influencer|uploader|commenter|from)"
_NAMED_BY = "(?:(?:user|screen|display|nick|full)?name|handle|uniqueid|uid)"
_ANY_ACCOUNT = (f"{_START}{_WHO}+(?:{_NAMED_BY}|url|link|d?id)?|{_START}{_NAMED_BY}",)

_ID, _HANDLE, _BARE, _LINK, _NAME = range(5)  # the ways in which a column can name an account

_RANKS = {"uniqueid|username|screenname|handle": _HANDLE, "id": _ID, "url|link": _LINK, "name": _NAME}


def has_comments(columns: Candidates, user: int | None = None, *, by_text: bool = False) -> bool:
    """A column `comment` that is mostly empty holds someone's remarks. With `by_text`, a `cid` is no evidence."""
    if "comment" in columns.actors():
        return True
    for at in columns.all(headers.COMMENT):
        users = columns.values(user) or ["?"] * columns.rows
        filled = [bool(value) for value, who in zip(columns.values(at), users, strict=True) if who]
        is_hash = columns.mostly(at, re.compile("baf").match)  # on Bluesky, `cid` is one of the post
        if 5 * sum(filled) >= 4 * len(filled) and not is_hash and not (by_text and columns.names[at] == "cid"):
            return True
    return False


def are_comments_on(columns: Candidates, post: int | None) -> bool:
    """Whether rows with an id and a text of their own share their post."""
    id = columns.best(headers.BARE_ID)
    if post is None or id is None or id == post or not columns.all(headers.TEXT[:2]):
        return False
    if columns.rows and re.search("url|link", columns.names[post]) and not columns.mostly(post, is_post_link):
        return False  # such as an image that several posts show
    is_apify = {"posturl", "ownerusername"} <= set(columns.names)
    return is_apify or not columns.rows or (None not in columns.values(post) and columns.repeats(post, id))


def accounts_of_comments(columns: Candidates, post: int) -> tuple[Account, Account]:
    """The post's author and the commenter, whom exporters call `author`, `owner` or `username`."""
    is_in_link = (
        bool(columns.rows)
        and columns.links((*headers.OWN_ID, *headers.MEDIA, *headers.ANY_LINK), author_in) is not None
    )
    of_author, of_user = _sides(columns, post, is_in_link=is_in_link)
    author, user = ({_rank(columns.names[at]): at for at in reversed(side)} for side in (of_author, of_user))
    if is_in_link and author.keys() <= {_NAME}:
        author = {}
    # The two must be named alike, or an author's own replies would count.
    order = [_ID] * (_ID in author and _ID in user) + [_HANDLE, _BARE, _LINK, _ID, _NAME]
    of_posts = order
    if any("." in columns.header[at] for at in of_user if re.match(headers.ACTS, columns.names[at])):
        # Nested in their posts, whose own rows name the author by handle on Instagram, and elsewhere by id.
        of_posts = [_HANDLE if "shortcode" in columns.names else _ID, *order]
        order = [of_posts[0], *order] if of_posts[0] in author else order
    return _best(columns, "author", author, of_posts), _best(columns, "user", user, order)


def _sides(columns: Candidates, post: int, *, is_in_link: bool) -> tuple[list[int], list[int]]:
    """The author's columns and the commenter's. Where headers do not tell, the commenter's vary within a post."""
    author, user, unclear = list[int](), list[int](), list[int]()
    for at in columns.all(_ANY_ACCOUNT):
        name = columns.names[at]
        if columns.rows and not columns.mostly(at, lambda value: "**" not in value and not media_link(value)):
            continue  # empty, masked, or the post's own link
        is_channel = name == "channelid" and "authorchannelid" in columns.names  # in YouTube's API
        if is_channel or re.match("post|video|media|creator|influencer|uploader", name):
            author.append(at)
        else:
            (user if re.match(f"comment|{headers.ACTS}", name) else unclear).append(at)
    varying = [at for at in unclear if columns.varying(post, at)[0]]
    if varying or user or "user" in columns.mapped:
        return author + [at for at in unclear if at not in varying], user + varying
    # Each post has one comment, so only the headers are left.
    authors = [at for at in unclear if columns.names[at].startswith("author")]
    others = [at for at in unclear if columns.names[at][:4] != columns.names[unclear[0]][:4]]
    if author or is_in_link or "author" in columns.mapped or not others:
        return author, unclear
    if {columns.names[at].removesuffix("id") for at in unclear} != {"author", "user"}:
        if columns.are_one(Account(unclear[0]), Account(others[0]), is_likely=False):
            return [], unclear
        columns.doubt(f"either of {columns.quoted(unclear[0])} and {columns.quoted(others[0])} could be the commenter")
    return authors, [at for at in unclear if at not in authors]


def _best(columns: Candidates, role: str, by_rank: dict[int, int], order: list[int]) -> Account:
    rank = next((rank for rank in order if rank in by_rank), None)
    if role in columns.mapped or rank is None:
        return columns.account(headers.AccountHeaders((), (), ()), role)
    handle = by_rank.get(_HANDLE, by_rank.get(_BARE) if rank == _ID else None)
    return Account(None if rank == _HANDLE else by_rank[rank], handle)


def _rank(name: str) -> int:
    return next((rank for end, rank in _RANKS.items() if re.search(f"(?:{end})$", name)), _BARE)
