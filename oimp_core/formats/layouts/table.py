"""The one rule for all tables: a row that links to a post is an act on it, and any other row is a post."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import Message, excerpt, for_shell
from ..events import CONTEXT, POST, RETWEET, NeedsOption, Receipt, Reject
from ..kinds import CODES, OTHER, OWN_POST, kind_named
from ..names import author_in
from ..options import ReadOptions
from ..records.fields import strings
from ..records.wrappers import decoded
from ..times import on_day
from .candidates import Who
from .cells import Cells, as_text, cell_labels, each_distinct, either
from .columns import Columns
from .headers import is_plural_header
from .kind_columns import FLAGS
from .lists import with_lists_split
from .orders import read_orders
from .questions import samples_of
from .roles import Act, Roles
from .time_columns import When

_POST = pa.scalar(POST, pa.int8())


def read_cells(cells: Cells, roles: Roles, receipt: Receipt, options: ReadOptions) -> list[Columns]:
    cells = roles.map.extended(cells)
    _account_for(cells, roles, receipt, options)
    if roles.useless or not len(cells.lines):
        receipt.notices += len(cells.lines)
        return []
    if roles.orders:
        return [read_orders(cells, roles, _times(cells, roles.times.time), receipt, options.codes)]
    if roles.references is None:
        post, author = cells.get(roles.post), cells.get(roles.author.at)
    else:
        cells, post, author = _from_references(cells, roles, receipt)
    if roles.author_link is not None:
        author = each_distinct(cells.text(roles.author_link), author_in, pa.string())
    rows = Columns(
        line=cells.lines,
        kind=pa.array(np.full(len(cells.lines), CODES[roles.kind], np.int8)),
        post=post,
        author=author,
        user=cells.get(roles.user.at),
        time=_times(cells, roles.times.time),
        published=_times(cells, roles.times.published),
        handle=pc.utf8_ltrim(cells.text(roles.author.handle), "@"),
        labels=_labels(cells, roles, receipt, options) if options.reads_labels else None,
        user_handle=_handles(cells, roles.user) if options.reads_user_handles else None,
        handle_roles=_handle_roles(roles.user if roles.author.at is None else roles.author, roles.user),
        link=cells.text(roles.link) if options.keeps_links else None,
        is_table=True,
        date_order=roles.map.date_order,
        zones={role: zone for role in ("time", "published") if (zone := getattr(roles.times, role).zone)},
    )
    acts = [_of_act(cells, act, rows, is_own=roles.id is not None) for act in roles.acts]
    if roles.id is None:
        parts = [_as_acts(cells, roles, rows, receipt), *acts]
    else:
        tweets = _as_tweets(cells, roles, rows)
        parts = [tweets, *_versions(cells, roles, tweets), *acts]
    if roles.texts and not pc.any(pc.greater(parts[0].kind, POST)).as_py():
        receipt.typed_retweets += pc.sum(pc.starts_with(cells.text(roles.texts[0]), "RT @")).as_py() or 0
    is_plural = roles.user.at is not None and is_plural_header(cells.header[roles.user.at])
    return [with_lists_split(part, is_plural=is_plural) for part in parts] if roles.id is None else parts


def _account_for(cells: Cells, roles: Roles, receipt: Receipt, options: ReadOptions) -> None:
    receipt.count(roles.name, len(cells.lines))
    receipt.named = sorted({*receipt.named, *roles.map.named})
    if roles.post is not None or "post" not in receipt.columns:  # of several tables in JSON, the telling one
        receipt.columns = roles.headers()
        labels = {"text": roles.texts, "hashtags": [] if roles.hashtags is None else [roles.hashtags]}
        places = roles.places() | (labels if options.shows_texts else {})
        receipt.header = list(samples_of(cells, places, with_values=options.shows_samples))
    receipt.question = roles.question or receipt.question
    for note in filter(None, [roles.useless, *roles.notes, *roles.times.notes]):
        receipt.note(note)


def _as_acts(cells: Cells, roles: Roles, rows: Columns, receipt: Receipt) -> Columns:
    """A row without a user records the post itself."""
    is_act = pc.and_(rows.user.is_valid(), not roles.acts)
    if roles.kinds is None:
        user = pa.nulls(len(rows.line), pa.string()) if roles.acts else rows.user
        return replace(rows, kind=pc.if_else(is_act, rows.kind, _POST), user=user)
    codes = _codes(cells, roles, is_act, receipt)
    if not pc.any(pc.greater(codes, RETWEET)).as_py() and pc.any(pc.equal(codes, RETWEET)).as_py():
        codes = pc.if_else(is_act, codes.fill_null(RETWEET), codes)  # among reposts alone, an empty cell is one too
    is_act = pc.and_(is_act, pc.greater(codes, POST))
    author = rows.author
    if roles.author.at is None:  # the user of a post's own row wrote it
        author = either(pc.equal(codes, POST).fill_null(False), rows.user, author)
    kind, user = pc.if_else(is_act.fill_null(False), codes, _POST), pc.if_else(is_act, rows.user, None)
    # An act that never counts, such as a view, still shows that its post exists, if it names one.
    is_other = pc.and_(pc.equal(codes, CONTEXT), pc.or_(rows.post.is_null(), author.is_null())).fill_null(False)
    is_unsaid = pc.and_(codes.is_null(), rows.user.is_valid())
    receipt.notices += is_other.true_count
    receipt.rejects += [Reject(int(line), "its kind of act is missing") for line in rows.line[np.array(is_unsaid)]]
    return replace(rows, kind=kind, user=user, author=author).take(
        np.flatnonzero(~np.array(pc.or_(is_other, is_unsaid)))
    )


def _codes(cells: Cells, roles: Roles, has_user: pa.Array, receipt: Receipt) -> pa.Array:
    """POST for a post's own row, and CONTEXT for an act that never counts."""
    words, header = cells.text(roles.kinds), cells.header[roles.kinds or 0].strip()
    kinds = {
        word: roles.map.words.get(word.casefold()) or kind_named(word)
        for word in pc.unique(words).drop_null().to_pylist()
    }
    receipt.named = sorted(
        {*receipt.named, *(roles.map.words[word.casefold()] for word in kinds if word.casefold() in roles.map.words)}
    )
    of_acts = pc.unique(words.filter(has_user)).drop_null().to_pylist()
    if (unknown := [word for word in of_acts if not kinds[word]]) and "kind" not in roles.map.places:
        raise NeedsOption.at(
            f"{receipt.file}, line {cells.lines[words.index(unknown[0]).as_py()]}",
            Message(
                "{} has {}, which is no kind of act that oimp knows. Say what it is, as in {--columns} {}, with one of "
                "{}. If it is none of them, give --columns {}. If all rows are reposts, give --columns kind=repost.",
                excerpt(header),
                ", ".join(map(excerpt, unknown[:5])),
                for_shell(f"repost={unknown[0]}"),
                ", ".join(CODES),
                for_shell(f"kind={header}"),
            ),
            "kinds",
            receipt.header,
            unknown,
        )
    for word in [word for word in of_acts if kinds[word] in (OTHER, None)][:10]:
        receipt.note(f"Its rows with {excerpt(word)} under {excerpt(header)} are no activations.")
    return each_distinct(words, lambda word: (CODES | {OWN_POST: POST}).get(kinds[word] or "", CONTEXT), pa.int8())


def _of_act(cells: Cells, act: Act, rows: Columns, *, is_own: bool) -> Columns:
    """With `is_own`, the row is the user's own post, and the act is on another."""
    acts = replace(rows, kind=pa.array(np.full(len(rows.line), CODES[act.kind], np.int8)), user=cells.get(act.user.at))
    took_place = acts.user.is_valid()
    if act.time is not None:
        acts.time = cells.get(act.time)
        took_place = pc.and_(took_place, pc.not_equal(cells.text(act.time), "0").fill_null(False))
    if act.flag is not None:
        took_place = pc.and_(took_place, _is_set(cells, act.flag))
    if is_own:
        acts.post, acts.author, acts.handle = cells.get(act.post), cells.get(act.author.at), _handles(cells, act.author)
        acts.published, acts.labels = cells.get(None), acts.labels and cells.get(None)
        took_place = pc.and_(took_place, acts.post.is_valid())
    else:
        acts.handle_roles = (
            *(role for role in rows.handle_roles if role == "author"),
            *_handle_roles(Who(0), act.user),
        )
    return acts.take(np.flatnonzero(took_place))


def _as_tweets(cells: Cells, roles: Roles, rows: Columns) -> Columns:
    """A row without a link is a post, by its user."""
    post, author, user, own = rows.post, rows.author, rows.user, cells.get(roles.id)
    if roles.ids_behind_x:  # as R writes them, to keep their digits
        post, author, user, own = (
            pc.replace_substring_regex(as_text(c), r"^x(\d+)$", r"\1") for c in (post, author, user, own)
        )
    kind = _kinds_of_tweets(cells, roles, rows)
    is_linked = pc.greater(kind, POST)
    is_act = is_linked if roles.needs_user else pc.and_(is_linked, user.is_valid())
    return replace(
        rows,
        kind=pc.if_else(is_act, kind, pc.min_element_wise(kind, _POST)),
        post=either(is_linked, post, own),
        author=either(is_linked, author, user if roles.needs_user else either(user.is_valid(), user, author)),
        user=pc.if_else(is_act, user, None),
        handle=either(is_linked, rows.handle, _handles(cells, roles.user)),
        published=pc.if_else(is_linked, rows.published, None),
    )


def _kinds_of_tweets(cells: Cells, roles: Roles, rows: Columns) -> pa.Array:
    """A row that is marked as a retweet is one even without a link, so that it is rejected."""

    def code(word: str) -> int:
        kind = roles.map.words.get(word.casefold()) or kind_named(word)
        if re.match("(?i)retweet(?!.*comment)|repost|reblog|share", word):
            kind = "repost"
        if re.match("(?i)repl|quot|retweet.*comment|mention", word):  # each is a post of its own
            return POST
        return (CODES | {OTHER: CONTEXT}).get(kind or "", POST)

    kind = pc.if_else(rows.post.is_valid(), rows.kind, _POST)
    if roles.type is not None:
        kind = pc.coalesce(each_distinct(cells.text(roles.type), code, pa.int8()), kind)
    return kind if roles.flag is None else pc.if_else(_is_set(cells, roles.flag), pa.scalar(RETWEET, pa.int8()), kind)


def _is_set(cells: Cells, at: int) -> pa.Array:
    is_set = each_distinct(cells.text(at), lambda word: FLAGS.get(word.lower(), word.isdigit()), pa.bool_())
    return is_set.fill_null(False)


def _handles(cells: Cells, who: Who) -> pa.Array:
    return pc.utf8_ltrim(cells.text(who.handle), "@")


def _handle_roles(author: Who, user: Who) -> tuple[str, ...]:
    return tuple(role for role, who in (("author", author), ("user", user)) if who.at == who.handle)


def _times(cells: Cells, when: When) -> pa.Array:
    if when.clock is None:
        return cells.get(when.day)
    parts = (cells.text(at).to_pylist() for at in when[:3])
    return pa.array(map(on_day, *parts), pa.string(), size=len(cells.lines))


def _labels(cells: Cells, roles: Roles, receipt: Receipt, options: ReadOptions) -> pa.Array:
    if not (roles.texts or options.shows_texts) and roles.hashtags is None:
        receipt.note("It has no column of hashtags or text, so none of its rows can match a hashtag or link.")
    rows = zip(*(cells.text(at).to_pylist() for at in (roles.hashtags, *roles.texts)), strict=True)
    return strings([options.packed(cell_labels(tags, " ".join(filter(None, texts)))) for tags, *texts in rows])


def _from_references(cells: Cells, roles: Roles, receipt: Receipt) -> tuple[Cells, pa.Array, pa.Array]:
    links: list[dict[str, object]] = []
    readable = []
    for row, cell in enumerate(cells.text(roles.references).to_pylist()):
        try:
            listed: Any = decoded(cell.removeprefix("\0 ")) if cell else []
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
