"""What a refusal shows of a table, and which roles its values make likely, whatever its headers are."""

import re
from collections.abc import Iterator
from itertools import permutations

from ...errors import without_addresses
from ..events import Column
from ..names import is_post_link, plain_handle
from ..times import is_date
from . import doubts, headers
from .candidates import Candidates, NoLog
from .cells import Cells

_SAMPLES, _SAMPLE_LENGTH = 3, 40
_MOST_COLUMNS = 20  # that are tried in each role
_HINTS = {  # words in a header that speak for each role, and words that may
    "post": ("post|tweet|status|video|item|content|media|message", "link|url|campaign"),
    "author": ("author|influencer|creator|owner", "from|source|origin$|channel"),
    "user": ("user|fan|follower|actor|member|person|visitor", "who|by|to$|target|er(id)?$"),
}
_X_ARCHIVE = (
    "it is from X's archive of one account, which counts reposts but names no reposters. oimp collect x fetches them"
)


def samples_of(
    cells: Cells, roles: dict[str, list[int]] | None = None, *, with_values: bool = True
) -> tuple[Column, ...]:
    first, by_place = cells.only(range(min(len(cells.lines), _SAMPLES))), dict[int, str]()
    for role, places in reversed((roles or {}).items()):
        by_place |= dict.fromkeys(places, role)

    def shown(at: int) -> tuple[str, ...]:
        texts = [(each or "").removeprefix("\0 ") for each in first.text(at).to_pylist()] if with_values else []
        return tuple(
            each[:_SAMPLE_LENGTH] + "..." * (len(each) > _SAMPLE_LENGTH) for each in map(without_addresses, texts)
        )

    return tuple(
        Column(without_addresses(name.strip()), shown(at), by_place.get(at, "")) for at, name in enumerate(cells.header)
    )


def about_archive(head: bytes) -> str | None:
    return _X_ARCHIVE if re.match(rb"\W*window\.YTD\.", head) else None


def about_totals(columns: Candidates) -> NoLog | None:
    """For a table whose headers are unknown."""
    if {"tweetidstr", "tweetfulltext", "tweetretweetcount"} <= set(columns.names):
        return NoLog(_X_ARCHIVE)
    totals = doubts.totals_in(columns)
    if not totals:
        return None
    # Acts often come with their post's totals. But then the column that most looks like the post's has repeats.
    posts = [at for at in range(len(columns.header)) if _hint(columns, "post", at) > 3 and columns.could_be_ids(at)]
    has_one_row_each = posts and not any(map(columns.repeats, posts))
    return NoLog(totals) if has_one_row_each or not any(guesses(columns)) else None


def guesses(columns: Candidates) -> Iterator[dict[str, str]]:
    """Values of --columns, the likeliest first."""
    ids = [at for at in range(len(columns.header)) if columns.could_be_ids(at)]
    times = [at for at in range(len(columns.header)) if columns.mostly(at, is_date)]
    time = {} if columns.all(headers.TIME) or not times else {"time": columns.header[times[0]].strip()}
    for guess in (
        *_of_nested_posts(columns, ids),
        *_of_linked_posts(columns, ids[:_MOST_COLUMNS]),
        *_of_acts(columns, ids[:_MOST_COLUMNS]),
    ):
        yield {role: name.strip() for role, name in guess.items()} | time


def _hint(columns: Candidates, role: str, at: int) -> int:
    sure, possible = (bool(re.search(words, columns.names[at])) for words in _HINTS[role])
    return 2 * (sure or possible) + 2 * sure + columns.names[at].endswith("id")


def _of_nested_posts(columns: Candidates, ids: list[int]) -> Iterator[dict[str, str]]:
    """A record that holds one like itself, so that some of its headers come again behind a prefix."""
    header = columns.header
    for prefix in dict.fromkeys(name.partition(".")[0] + end for name in header if "." in name for end in (".", ".0.")):
        twice = [at for at in ids if prefix + header[at] in header]
        twice.sort(key=lambda at: (-len(set(columns.values(at))), "." in header[at]))
        if len(twice) > 1 and not headers.HARMLESS.search(prefix):
            id = next((at for at in twice if columns.is_one_of(at, headers.BARE_ID)), twice[0])
            user = max((at for at in twice if at != id), key=lambda at: _hint(columns, "user", at))
            yield {"id": header[id], "user": header[user], "post": prefix + header[id], "author": prefix + header[user]}


def _of_linked_posts(columns: Candidates, ids: list[int]) -> Iterator[dict[str, str]]:
    """Rows that each have a link of their own, and a link to another post."""
    links = sorted((at for at in ids if columns.mostly(at, is_post_link)), key=columns.repeats)
    users = [at for at in ids if at not in links and columns.varying(links[-1], at)[0]] if len(links) > 1 else []
    if users and not columns.repeats(links[0]):
        user = max(users, key=lambda at: max(_hint(columns, role, at) for role in ("user", "author")))
        yield {"id": columns.header[links[0]], "user": columns.header[user], "post": columns.header[links[-1]]}


def _of_acts(columns: Candidates, ids: list[int]) -> Iterator[dict[str, str]]:
    """A post has one author, who has several posts, and it has several users, who act on several posts."""
    distinct = {at: len(set(map(plain_handle, filter(None, columns.values(at))))) for at in ids}
    varies = {(post, at): columns.varying(post, at)[0] > 0 for post, at in permutations(ids, 2)}
    found = []
    for post, author, user in permutations(ids, 3):
        hints = [_hint(columns, *each) for each in (("post", post), ("author", author), ("user", user))]
        is_joined = varies[post, author]  # so the post's id may be unique only within an author
        is_plausible = (
            (hints[1] > 1 and varies[author, post] and distinct[post] < distinct[user])
            if is_joined
            else distinct[author] <= distinct[post]
        )
        if varies[post, user] and is_plausible and (distinct[author] > 1 or hints[1] > 3):
            is_own_id = (distinct[user] > 0.7 * columns.rows and hints[2] < 4) or columns.mostly(user, is_post_link)
            score = sum(hints) - 3 * is_joined - 3 * is_own_id + (distinct[author] < distinct[post])
            name = "+".join(columns.header[at].strip() for at in (post, author)[: 1 + is_joined])
            guess = {"post": name, "author": columns.header[author], "user": columns.header[user]}
            found.append(((score, distinct[post], distinct[user], distinct[author]), guess))
    yield from (guess for _, guess in sorted(found, key=lambda each: each[0], reverse=True)[:5])
