"""The ways in which a table's first rows can contradict the roles that its headers suggest."""

import re

from ...errors import for_shell
from . import headers
from .candidates import Candidates, NoLog, NoPeople
from .roles import Roles

_COUNT = re.compile(r"(?i)(\d{1,8}|\d{1,3}([,. ]\d{3}){1,2})([.,]0+)?|\d+([.,]\d+)? ?[km]")
_AND_OTHERS = re.compile(r"(?i)(\band|&|\+) ?[\d.,]+ ?[km]? (others?|more)\b")
_FEWEST_ROWS = 5  # in which it means something that no post has two
_LINK_WORDS = re.compile("(shared?|forward|fwd|boost|repost|retweet|reblog|renote|recast|copy|copied).*(id|of|from)$")
_FIND_THE_PEOPLE = (
    "Distinct reach needs the people themselves, one in each row. oimp collect fetches the reposters from Bluesky, "
    "Mastodon and X. For Instagram, TikTok and YouTube, export the comments"
)


def is_mostly_disputed(disputed: int, with_several_records: int, posts: int) -> bool:
    """Only a post with several records can have several authors, and most posts of a log have just one."""
    return disputed > 1 and 2 * disputed > with_several_records and 10 * disputed >= posts


def check_one_author(columns: Candidates, roles: Roles, *, needs_proof: bool) -> None:
    """A post has one author, and may have many users."""
    post, author, user = roles.post, roles.author.at, roles.user.at
    if post is None or author is None or user is None:
        return
    (disputed, with_several), (shared, _) = columns.varying(post, author), columns.varying(post, user)
    own: dict[str, int | str | None] = {"id": roles.id, "post": post}
    swapped = own | {"author": user, "user": author}
    joined = own | {"post": f"{columns.header[post]}+{columns.header[author]}", "author": author, "user": user}
    posts, authors = columns.values(post), columns.values(author)
    is_swapped = disputed and not shared and len(set(authors)) > 2 * len(set(posts))  # even in one post
    # If each author numbers their own posts, all have a post 1, though one of them may have most of the others.
    starts = {who for each, who in zip(posts, authors, strict=True) if each in ("0", "1")}
    is_numbered = disputed > 1 and len(starts) > 1 and starts == set(authors)
    if is_swapped or is_numbered or is_mostly_disputed(disputed, with_several, len(set(posts))):
        columns.doubt(
            f"{disputed:,} of its first posts have several authors under {columns.quoted(author)}. Either author and "
            f"user are the other way round, or {columns.quoted(post)} is unique only within an author",
            swapped,
            joined,
        )
    is_told = {"author", "user"} & columns.mapped.keys() or headers.tool_of(columns.names)
    if not (is_told or columns.names[author] == "author") and (disputed > shared or (needs_proof and not shared)):
        doubt = f"{columns.quoted(author)} and {columns.quoted(user)} could be author and retweeter either way round"
        columns.doubt(doubt, swapped if disputed else own | {"author": author, "user": user})


def check_is_the_original(columns: Candidates, post: int) -> None:
    """Beside the original's author, a `tweet_id` that never repeats may be the retweet's own."""
    if not (columns.is_one_of(post, (*headers.POST, "postid")) or "post" in columns.mapped or columns.repeats(post)):
        doubt = f"{columns.quoted(post)} may be the id of the retweet itself, and not of the retweeted post"
        columns.doubt(doubt, {"post": post})


def totals_in(columns: Candidates) -> str | None:
    """The refusal, if the table has columns of totals."""
    totals = [columns.quoted(at) for at in columns.all(headers.TOTALS) if columns.mostly(at, _COUNT.fullmatch)]
    return _only_counts(", ".join(totals[:4])) if totals else None


def _only_counts(where: str) -> str:
    return f"it has counts for each post, under {where}, but does not say who the people are. {_FIND_THE_PEOPLE}"


def check_not_counts(columns: Candidates, roles: Roles, *, is_plain_user: bool) -> None:
    """Small numbers are ids in a research log, which has many rows for a post. A table of totals has one."""
    if roles.post is None or (user := roles.user.at) is None or "user_id" in columns.mapped:
        return
    name, is_told = columns.names[user], "user" in columns.mapped
    if any(_AND_OTHERS.search(each or "") for each in columns.values(user)):
        raise (NoPeople if is_told else NoLog)(_only_counts(columns.quoted(user)))
    has_one_row_each = not columns.repeats(roles.post)
    has_many_posts = has_one_row_each and columns.rows >= _FEWEST_ROWS
    says_ids = re.search("(ids?|idstr|^user|^retweeter|^reposter)$", name)
    if (
        columns.rows
        and all(_COUNT.fullmatch(each) for each in columns.values(user) if each)
        and any(columns.values(user))
    ):
        are_authors_named = roles.author.at is None or not columns.are_numbers(roles.author.at)
        is_plural = (
            headers.is_plural_header(name)
            and not name.endswith("ids")
            and (are_authors_named or not name.endswith("by"))
        )
        if (
            columns.is_one_of(user, headers.TOTALS)
            or (has_one_row_each and is_plural)
            or (has_many_posts and is_told and not says_ids)
            or (name.endswith("ers") and totals_in(columns))
        ):
            option = for_shell(f"user_id={columns.header[user].strip()}")
            refusal = f"{_only_counts(columns.quoted(user))}. Only if those numbers are ids, give --columns {option}"
            raise (NoPeople if is_told else NoLog)(refusal)
    is_staff = is_plain_user and 2 * len(set(columns.values(user))) <= columns.rows  # such as who entered the row
    if has_many_posts and is_staff and not (is_told or says_ids) and (totals := totals_in(columns)):
        raise NoLog(f"{totals}. If {columns.quoted(user)} did act on the post, name it as user in --columns")


def check_no_other_link(columns: Candidates, roles: Roles) -> None:
    """A row that holds another post, or points to one, may be a repost of it."""
    id, user = (columns.header[at or 0] for at in (roles.id, roles.user.at))
    own = columns.values(roles.id)
    ids = set() if all(len(each or "") < 6 for each in own) else set(own)  # small ones match any column of counts
    for at in sorted(range(len(columns.header)), key=lambda at: not columns.header[at].endswith(f".{id}")):
        header, name = columns.header[at], columns.names[at]
        prefix = header.removesuffix(id)
        holds_post = prefix not in ("", header) and prefix + user in columns.header
        if at == roles.id or headers.HARMLESS.search(headers.squeezed(prefix) if holds_post else name):
            continue
        others = {value for value, id in zip(columns.values(at), own, strict=True) if value and value != id}
        is_link = _LINK_WORDS.search(name) and not others <= {"0", "False", "false"}
        if others and (holds_post or is_link or 2 * len(others & ids) > len(others)):
            columns.doubt(
                f"{columns.quoted(at)} names another post, so a row may be a repost of it. If such rows are posts of "
                f"their own, as quotes are, name only id={id},user={user}",
                {"id": id, "user": user, "post": at, "author": prefix + user if holds_post else None},
            )


def check_no_other_user(columns: Candidates, post: int) -> None:
    """For a table that seems to hold only posts. A post with many rows has its users somewhere."""
    others = (at for at in range(len(columns.header)) if not columns.is_one_of(at, headers.BARE_ID))
    for at in others if columns.repeats(post) else ():
        if columns.could_be_ids(at) and 2 * (varying := columns.varying(post, at))[0] > varying[1]:
            columns.doubt(
                f"its posts have several rows, which differ under {columns.quoted(at)}, but no header names a user"
            )
