"""Tables with a row for each act: a post, its author, and a user who reposted it, commented on it, and so on."""

import re

from ..kinds import CODES, kind_named
from ..names import author_in, media_link
from ..options import ReadOptions
from . import doubts, headers
from .candidates import Account, Candidates, Doubt
from .comment_tables import accounts_of_comments, are_comments_on, has_comments
from .kind_columns import find_kinds
from .roles import Roles

_NO_AUTHOR = "it does not say who wrote the posts. Add a column author, or give a table of the posts beside it"


def post_column(columns: Candidates) -> int | None:
    """For a table whose headers do not plainly say `post`."""
    actor = _actor(columns).who().at
    link = columns.links(headers.ANY_LINK)
    if actor is not None and "." in columns.header[actor]:  # the acts are nested in their post's own record
        others = [columns.own_id(), link, columns.best(headers.MEDIA)]
    elif columns.best(headers.BARE_ID) is None or has_comments(columns):
        others = [columns.best(headers.MEDIA), link]
    else:  # each row may be a post of its own, and its media only attached to it
        kinds = columns.best(headers.KIND)
        has_kinds = kinds is not None and (
            not columns.rows or any(kind_named(each or "") in CODES for each in set(columns.values(kinds)))
        )
        others = [at for at in columns.all(headers.MEDIA) if has_kinds or are_comments_on(columns, at)]
    post = next((at for at in (columns.best(headers.OWN_ID), *others) if at is not None), None)
    # Instagram's ids are not in its links, and links are what all its exports have in common.
    link = columns.links((*headers.OWN_ID, *headers.ANY_LINK), media_link) if columns.rows else None
    is_own = link is not None and (has_comments(columns) or columns.repeats(link) or are_comments_on(columns, link))
    return link if post is not None and is_own and not re.match("tweet|status", columns.names[post]) else post


def roles(
    columns: Candidates, post: int | None, options: ReadOptions, *, is_json: bool, by_retweet_id: bool
) -> Roles | None:
    """`by_retweet_id` is for a table in which what starts with "retweet" describes the retweet."""
    if post is None:
        return None
    author, user = _accounts(columns, by_retweet_id=by_retweet_id)
    found = Roles(columns.map, post=post, author=author.who(), user=user.who())
    find_kinds(columns, found, options)
    if found.kind == "comment" and not {"author", "user"} <= columns.mapped.keys():
        author, user = accounts_of_comments(columns, post)
        found.author, found.user = author.who(), user.who()
    names_acts = bool(columns.actors() or found.kinds is not None or found.acts or found.kind != "repost")
    if author:
        # Beside orders, a table of posts needs no users.
        is_log = bool(user or is_json or options.codes) and (
            names_acts or not _is_one_tweet(columns, post, author, user)
        )
    else:
        is_log = bool(user) and _find_author_elsewhere(columns, found, post, names_acts=names_acts)
    if not is_log:
        return None
    if not user:
        doubts.check_no_other_user(columns, post)
    elif author and author == _original_author(columns):
        doubts.check_is_the_original(columns, post)
    doubts.check_not_counts(columns, found, is_plain_user=not names_acts)
    is_guessed = not by_retweet_id and bool(user) and user == columns.account(headers.RETWEET.account)
    doubts.check_one_author(columns, found, needs_proof=is_guessed)
    return found


def _accounts(columns: Candidates, *, by_retweet_id: bool) -> tuple[Account, Account]:
    """The author and the user, by their headers. Beside a retweeter, a plain `user` is the author."""
    author, plain = columns.account(headers.AUTHOR, "author"), columns.account(headers.USER)
    of_retweet = columns.account(headers.RETWEET.account)
    actor = _actor(columns) or (of_retweet if by_retweet_id and not (author and plain) else Account())
    author = author or _original_author(columns) or (plain if actor else Account())
    user = actor or plain or of_retweet or columns.account(headers.OTHER_USER)
    return author or columns.account(headers.OTHER_AUTHOR), user


def _actor(columns: Candidates) -> Account:
    """The account that the user has named as `user`, or whose header says that it acted."""
    others = (*columns.actors().values(), columns.account(headers.ENGAGER))
    return columns.account(headers.RETWEETER, "user") or others[0]


def _original_author(columns: Candidates) -> Account:
    return columns.account(headers.RETWEETED.account) or columns.account(headers.ORIGINAL.account)


def _find_author_elsewhere(columns: Candidates, found: Roles, post: int, *, names_acts: bool) -> bool:
    """In the post's link, or else in other files. False if the rows may as well be posts by their users."""
    if not columns.rows:
        return names_acts or "user" in columns.mapped or bool(re.search("url|link|^post$", columns.names[post]))
    has_own_id = columns.best((*headers.BARE_ID, "cid|commentid")) not in (None, post)
    if not (
        _actor(columns)
        or columns.repeats(post, found.user.at)
        or (names_acts and (has_own_id or not columns.all(headers.TEXT[:2])))
    ):
        return False
    links = (post, *columns.all((*headers.OWN_ID, *headers.MEDIA, *headers.ANY_LINK)))
    found.author_link = next((at for at in links if columns.mostly(at, author_in)), None)
    found.lack = Doubt(_NO_AUTHOR) if found.author_link is None else None
    return names_acts or not found.lack


def _is_one_tweet(columns: Candidates, post: int, author: Account, user: Account) -> bool:
    """Whether `author` and `user` are one account, as in a table of tweet_id, author_id and username."""
    is_told = {"post", "author", "user"} & columns.mapped.keys()
    if is_told or not user or columns.is_one_of(post, headers.POST) or columns.repeats(post):
        return False
    is_sure = author == columns.account(headers.AUTHOR) and user == columns.account(headers.USER)
    if columns.rows and not (is_sure or _original_author(columns) or _actor(columns)) and columns.all(headers.TEXT[:2]):
        return True  # with an `owner` or a `customer` beside it
    return columns.are_one(author, user, is_likely=(author.id is None) != (user.id is None))
