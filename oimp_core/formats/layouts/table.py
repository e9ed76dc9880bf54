"""The one rule for all tables: a row that links to a post is a retweet of it, and any other row is a post."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..events import POST, RETWEET, Receipt, Reject
from ..options import ReadOptions, packed
from ..records.fields import strings
from ..records.wrappers import decoded
from ..times import on_day
from .candidates import When
from .cells import Cells, as_text, cell_labels, either
from .columns import Columns
from .roles import Roles


def read_cells(cells: Cells, roles: Roles, receipt: Receipt, options: ReadOptions) -> list[Columns]:
    receipt.count(roles.name, len(cells.lines))
    receipt.columns = roles.headers(cells.header)
    for note in filter(None, [roles.useless, *roles.notes, *roles.times.notes]):
        receipt.note(note)
    if roles.useless or not len(cells.lines):
        receipt.notices += len(cells.lines)
        return []
    if roles.references is None:
        post, author = cells.get(roles.post), cells.get(roles.author.at)
    else:
        cells, post, author = _from_references(cells, roles, receipt)
    user, handle, published = (
        cells.get(roles.user.at),
        cells.text(roles.author.handle),
        _times(cells, roles.times.published),
    )
    is_linked, own = _is_linked(cells, roles, post), cells.get(roles.id)
    if roles.ids_behind_x:  # as R writes them, to keep their digits
        post, author, user, own = (
            pc.replace_substring_regex(as_text(c), r"^x(\d+)$", r"\1") for c in (post, author, user, own)
        )
    is_retweet = is_linked if roles.needs_user else pc.and_(is_linked, user.is_valid())
    if roles.id is not None:
        post = either(is_linked, post, own)
        author = either(is_linked, author, user if roles.needs_user else either(user.is_valid(), user, author))
        handle, published = (
            either(is_linked, handle, cells.text(roles.user.handle)),
            pc.if_else(is_linked, published, None),
        )
    if roles.texts and not pc.any(is_retweet).as_py():
        receipt.typed_retweets += pc.sum(pc.starts_with(cells.text(roles.texts[0]), "RT @")).as_py() or 0
    poster = roles.user if roles.author.at is None else roles.author
    columns = Columns(
        line=cells.lines,
        kind=pc.if_else(is_retweet, pa.scalar(RETWEET, pa.int8()), pa.scalar(POST, pa.int8())),
        post=post,
        author=author,
        user=user if roles.id is None and not roles.needs_user else pc.if_else(is_retweet, user, None),
        time=_times(cells, roles.times.time),
        published=published,
        handle=pc.utf8_ltrim(handle, "@"),
        labels=_labels(cells, roles, receipt) if options.reads_labels else None,
        user_handle=pc.utf8_ltrim(cells.text(roles.user.handle), "@") if options.reads_user_handles else None,
        handle_roles=tuple(role for role, who in (("author", poster), ("user", roles.user)) if who.at == who.handle),
        zones={role: zone for role in ("time", "published") if (zone := getattr(roles.times, role).zone)},
    )
    return [columns, *_versions(cells, roles, columns)]


def _is_linked(cells: Cells, roles: Roles, post: pa.Array) -> pa.Array:
    """Which rows link to a post. A row marked as a retweet counts even without a link, so that it is rejected."""
    if roles.id is None:
        return pa.array(np.ones(len(cells.lines), bool))
    linked = post.is_valid()
    if roles.type is not None:
        is_retweet = pc.match_substring_regex(
            cells.text(roles.type), "^(retweet|repost|reblog|share|rt$)", ignore_case=True
        )
        linked = pc.coalesce(is_retweet, linked)
    if roles.flag is not None:
        flagged = pc.is_in(pc.utf8_lower(cells.text(roles.flag)), pa.array(["true", "t", "1", "yes"]))
        linked = pc.or_(linked, flagged)
    return linked


def _times(cells: Cells, when: When) -> pa.Array:
    if when.clock is None:
        return cells.get(when.day)
    parts = (cells.text(at).to_pylist() for at in when[:3])
    return pa.array(map(on_day, *parts), pa.string(), size=len(cells.lines))


def _labels(cells: Cells, roles: Roles, receipt: Receipt) -> pa.Array:
    if not roles.texts and roles.hashtags is None:
        receipt.note("It has no column of hashtags or text, so none of its rows can match a hashtag or link.")
    rows = zip(*(cells.text(at).to_pylist() for at in (roles.hashtags, *roles.texts)), strict=True)
    return strings([packed(cell_labels(tags, " ".join(filter(None, texts)))) for tags, *texts in rows])


def _from_references(cells: Cells, roles: Roles, receipt: Receipt) -> tuple[Cells, pa.Array, pa.Array]:
    links: list[dict[str, object]] = []
    readable = []
    for row, cell in enumerate(cells.text(roles.references).to_pylist()):
        try:
            listed: Any = decoded(cell) if cell else []
            links.append(next((each for each in listed if each["type"] == "retweeted" and each["id"]), {}))
            readable.append(row)
        except (TypeError, KeyError):
            receipt.rejects.append(
                Reject(int(cells.lines[row]), f"{cells.header[roles.references or 0]} is not a list of references")
            )
    post, author = (
        pa.array([link.get(key) and str(link[key]) for link in links], pa.string()) for key in ("id", "author_id")
    )
    cells = cells.only(readable)
    return cells, post, pc.coalesce(author, cells.text(roles.author.at))


def _versions(cells: Cells, roles: Roles, tweets: Columns) -> list[Columns]:
    if roles.versions is None:
        return []
    listed = cells.text(roles.versions)
    edited = pc.and_(pc.match_substring_regex(listed, r"\d\D+\d"), pc.equal(tweets.kind, POST)).fill_null(False)
    histories = {row: re.findall(r"\d+", listed[row].as_py()) for row in pc.indices_nonzero(edited).to_pylist()}
    found = [(row, version, history[0]) for row, history in histories.items() for version in history]
    if not found:
        return []
    rows, versions, firsts = map(list, zip(*found, strict=True))
    return [tweets.take(np.array(rows)).as_versions(pa.array(versions), pa.array(firsts))]
