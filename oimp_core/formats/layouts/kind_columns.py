"""Which kind of act each row of a table is."""

import re
from itertools import chain

from ..kinds import CODES, OWN_POST, kind_named
from ..options import ReadOptions
from . import headers
from .candidates import Candidates, Who
from .comment_tables import are_comments_on, has_comments
from .roles import Act, Roles
from .time_columns import TimeColumns, When, time_columns

FLAGS = {"true": True, "t": True, "1": True, "1.0": True, "yes": True, "y": True, "x": True}
FLAGS |= dict.fromkeys(("false", "f", "0", "0.0", "no", "n"), False)


def find_kinds(columns: Candidates, found: Roles, options: ReadOptions) -> None:
    """By what the user has said, a column for each kind, a column of kinds, or else the headers. Times follow."""
    acts, actors = [] if "kind" in columns.map.named else _acts(columns, found), columns.actors()
    is_told = any(act.kind in columns.mapped for act in acts)
    acts = acts if is_told or (not _named_kind(columns, found) and _explain_the_rows(columns, found, acts)) else []
    if columns.map.kind:
        found.kind = columns.map.kind
    elif len(acts) > 1 or is_told:
        found.acts = acts
    elif len(actors) > 1 and not {"user", "kind"} & columns.mapped.keys():
        found.acts = [Act(kind, account.who()) for kind, account in actors.items()]
    elif (kinds := _kind_column(columns, found)) is not None:
        are_comments = set(map(kind_named, filter(None, columns.values(kinds)))) == {"comment"}
        found.kinds, found.kind = kinds, "comment" if are_comments else found.kind
    elif acts and acts[0].flag is not None:
        found.acts = acts
    elif options.rules >= 3 or options.count:  # for an older campaign, any table without such columns holds reposts
        found.kind = _kind_by_headers(columns, found, acts, options)
    if not found.acts and found.kinds is None:
        found.acts = _numbered_users(columns, found)
    found.times = time_columns(columns, None, are_comments=found.kind == "comment")
    if own_times := [act.time for act in found.acts if act.time is not None]:  # so any other time is the post's
        others = (each for each in (found.times.published, found.times.time) if each.day not in (None, *own_times))
        found.times = TimeColumns(published=next(others, When()))


def _named_kind(columns: Candidates, found: Roles) -> str | None:
    """If the users' own header says what they did."""
    at = found.user.at
    return next(
        (kind for kind, each in headers.ACTORS.items() if at is not None and columns.is_one_of(at, [*chain(*each)])),
        None,
    )


def _explain_the_rows(columns: Candidates, found: Roles, acts: list[Act]) -> bool:
    """Otherwise such columns say what reposters did besides, as `liked` or `order_date` may."""

    def took_place(act: Act) -> list[bool]:
        rows = zip(
            columns.values(found.user.at), columns.values(act.flag if act.time is None else act.time), strict=False
        )
        return [bool(value) and FLAGS.get((value or "").lower(), True) for user, value in rows if user]

    by_kind = {act.kind: took_place(act) for act in acts}
    rows = list(map(any, zip(*by_kind.values(), strict=True)))
    return 10 * sum(rows) >= 9 * len(rows) or (len(acts) > 1 and any(by_kind.get("repost", ())))


def _kind_by_headers(columns: Candidates, found: Roles, acts: list[Act], options: ReadOptions) -> str:
    if kind := _named_kind(columns, found):
        return kind
    if acts and columns.best(headers.TIME) is None:  # the only time is that of a like, say
        return acts[0].kind
    is_whole = None not in (found.author.at, found.user.at)
    are_comments = has_comments(columns, found.user.at, by_text=is_whole) or (
        not is_whole and are_comments_on(columns, found.post)
    )
    if options.kind_in_name and not are_comments:
        found.notes.append(
            f"Its rows are taken for {options.kind_in_name}s, as its name says. If not, give --columns kind=repost."
        )
    return "comment" if are_comments else options.kind_in_name or "repost"


def _numbered_users(columns: Candidates, found: Roles) -> list[Act]:
    """As in `Reposter`, `Reposter 2`, `Reposter 3`."""
    if found.user.at is None:
        return []
    stem = re.escape(columns.names[found.user.at].removesuffix("1"))
    more = columns.all([rf"{stem}\d+"]) if re.search("(er|by|fan)$", stem) else []
    others = [Who(at, at if found.user.at == found.user.handle else None) for at in more if at != found.user.at]
    return [Act(found.kind, user) for user in (found.user, *others)] if others else []


def _acts(columns: Candidates, found: Roles) -> list[Act]:
    """Columns such as `liked_at` and `is_repost`."""
    acts: dict[str, Act] = {}
    for at, name in enumerate(columns.names):
        told = next((kind for kind in CODES if columns.mapped.get(kind) == at), None)
        word = re.fullmatch("(?:is|has|did)?(.+?)(at|on|time|date|timestamp|datetime|ts)?(?:utc)?", name)
        kind = told or (word and at not in columns.mapped.values() and kind_named(word[1]))
        if not word or kind not in CODES or (kind in acts and not told):
            continue
        values = {value.lower() for value in columns.values(at) if value}
        if values and values <= FLAGS.keys():
            if told or re.match("(is|has|did).*|.*ed$", name) or len(_flags(columns)) > 1:
                acts[kind] = Act(kind, found.user, flag=at)
        elif told or word[2]:
            acts[kind] = Act(kind, found.user, time=at)
    acts = acts or _counts_of_one_user(columns, found)
    # A lone `retweeted` or `is_retweet` is about the tweet, as Twitter's API has it.
    flags = [act for act in acts.values() if act.flag is not None and act.kind not in columns.mapped]
    is_about_tweet = flags and columns.best(("favorited", "truncated")) is not None
    return [] if is_about_tweet or (len(acts) == len(flags) == 1 and flags[0].kind != "like") else list(acts.values())


def _counts_of_one_user(columns: Candidates, found: Roles) -> dict[str, Act]:
    """Columns such as `likes` and `shares`, if they are not the post's totals: each row has few, and at least one."""
    places = {
        kind: at
        for at, name in enumerate(columns.names)
        if (kind := kind_named(name)) in CODES and columns.mostly(at, str.isdigit)
    }
    rows = [row for user, *row in zip(*map(columns.values, (found.user.at, *places.values())), strict=False) if user]
    are_few = all(re.fullmatch(r"\d?", each or "") for row in rows for each in row) and all(
        {*row} - {"0", None} for row in rows
    )
    if len(places) > 1 and rows and are_few and all(columns.varying(found.post, at)[0] for at in places.values()):
        return {kind or "": Act(kind or "", found.user, flag=at) for kind, at in places.items()}
    return {}


def _flags(columns: Candidates) -> list[int]:
    singular = (at for at, name in enumerate(columns.names) if kind_named(name) in CODES and not name.endswith("s"))
    return [at for at in singular if columns.mostly(at, lambda value: value.lower() in FLAGS)]


def _kind_column(columns: Candidates, found: Roles) -> int | None:
    """A column `type` may be about anything, so its values must show that it is about the acts."""
    for at in columns.all(headers.KIND, "kind"):
        users = zip(columns.values(at), columns.values(found.user.at), strict=False)
        authors = columns.values(found.author.at)
        words = {word for row, (word, user) in enumerate(users) if word and user and authors[row : row + 1] != [user]}
        kinds = {columns.map.words.get(word.casefold()) or kind_named(word) for word in words}
        is_sure, varies = columns.is_one_of(at, headers.SURE_KIND), columns.varying(found.post, at)[0]
        if "kind" in columns.mapped or (not columns.rows and is_sure):
            return at
        if OWN_POST in kinds and authors and not (is_sure or varies):
            continue  # it says what the post is
        if "repost" in kinds:
            return at
        is_plain = kinds - {OWN_POST} and None not in kinds
        if not _named_kind(columns, found) and (
            is_plain or (is_sure and (kinds - {None, OWN_POST} or (varies and len(words) < 20)))
        ):
            return at
    # Under any other header, the values must all be words for acts, and not all the same.
    for at in (at for at in range(len(columns.header)) if at not in (found.post, found.author.at, found.user.at)):
        if len(words := set(filter(None, columns.values(at)))) < 10 and columns.varying(found.post, at)[0]:
            kinds = set(map(kind_named, words))
            if None not in kinds and len(kinds - {OWN_POST}) > 1:
                return at
    return None
