"""Which kind of table a header belongs to. Where the headers leave a doubt, the first rows must settle it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import msgspec

from ..events import NeedsOption, Question, UnknownFormat
from ..kinds import kind_named
from ..options import ReadOptions
from ..times import is_date
from . import act_tables, doubts, headers, order_tables, questions, tweet_tables
from .candidates import Candidates, Doubt, NoLog
from .cells import Cells
from .kind_columns import find_kinds
from .mapping import ColumnMap
from .roles import NAME, Roles

_ROWS_FOR_GUESSES = 400
_PARTS_OF_DATES = re.compile("(?i)year|month|week|day|hour|minute|date|dt|ds")


def roles_of(
    header: Sequence[str], options: ReadOptions, sample: Cells | None, *, is_json: bool = False
) -> Roles | None:
    """None if this is not the header of a log. Only with a sample does it raise `Doubt`."""
    columns = _candidates(header, options, sample, is_json)
    if orders := order_tables.roles(columns, options):
        return orders
    tool, roles = headers.tool_of(columns.names), _find(columns, options, is_json)
    if tool and tool.useless and not (roles and roles.post is not None):
        return Roles(columns.map, tool.name, useless=tool.useless)
    if roles:
        roles.name = tool.name if tool and not tool.useless else NAME
        if options.keeps_links:
            roles.link = columns.links((*headers.OWN_ID, *headers.MEDIA, *headers.ANY_LINK))
        roles.hashtags = columns.best(headers.HASHTAGS, "hashtags")
        # A comment's hashtags are not its post's.
        roles.texts = columns.all(("caption|post(?:text|body)",) if roles.kind == "comment" else headers.TEXT, "text")
        if (handle := columns.mapped.get("handle")) is not None:
            roles.author = roles.author._replace(handle=handle)
    return roles


def roles_in_file(sample: Cells, file: str, options: ReadOptions, *, is_json: bool = False) -> Roles:
    """Raises `NeedsOption` for a doubt, and `UnknownFormat` for a table that is no log."""
    try:
        if roles := roles_of(sample.header, options, sample, is_json=is_json):
            roles.question = _question(sample, file, options, roles.lack) if roles.lack else None
            return roles
    except Doubt as doubt:
        error = UnknownFormat if isinstance(doubt, NoLog) else NeedsOption
        raise error.asking(_question(sample, file, options, doubt)) from None
    raise unknown_table(sample, file, options)


def unknown_table(
    sample: Cells, file: str, options: ReadOptions, cause: str = "its format is unknown"
) -> UnknownFormat:
    columns = Candidates(ColumnMap.of(sample.header, options, ()), sample)
    if absent := [f"{role}={name}" for role, name in options.columns.items() if role not in columns.map.named]:
        cause += f", and it has no column for {', '.join(absent)}"
    doubt = (
        order_tables.about_unknown(columns, options, cause)
        or questions.about_totals(columns)
        or Doubt(f"{cause}: no header says which post it is about, who wrote that, and who acted")
    )
    return UnknownFormat.asking(_question(sample, file, options, doubt))


def _candidates(header: Sequence[str], options: ReadOptions, sample: Cells | None, is_json: bool) -> Candidates:
    """A folder such as `user=ann/` gives a column only if the table lacks one, since it may mean something else."""
    told = {headers.squeezed(part) for name in options.columns.values() for part in name.split("+")}
    absent = [(name, value) for name, value in options.constants if name not in header]
    sure = [(name, value) for name, value in absent if headers.squeezed(name) in told or _names_a_kind(name, value)]
    others = [each for each in absent if each not in sure and not _PARTS_OF_DATES.fullmatch(each[0])]
    days = [("day", value) for name, value in absent if _PARTS_OF_DATES.fullmatch(name) and is_date(value)]

    def found_with(more: list[tuple[str, str]]) -> Roles | None:
        return _find(Candidates(ColumnMap.of(header, options, sure + more), None), options, is_json)

    found = found_with([]) if others or days else None
    if others and (not found or (found.post is not None and found.author.at is None)):
        for more in (*([each] for each in reversed(others)), others):  # as few as will do, the innermost first
            whole = found_with(more)
            is_whole = (
                whole
                and whole.user.at is not None
                and (whole.author.at is not None or whole.post is None or more is others)
            )
            if whole and is_whole and (not found or whole.user == found.user):
                sure, found = sure + more, whole
                break
    sure += days[:1] * bool(found and found.times.time.day is None)
    return Candidates(ColumnMap.of(header, options, sure), sample)


def _names_a_kind(name: str, value: str) -> bool:
    return bool(re.fullmatch("|".join(headers.KIND), headers.squeezed(name)) and kind_named(value))


def _find(columns: Candidates, options: ReadOptions, is_json: bool) -> Roles | None:
    def of_tweets(link: headers.Link, post: int | None) -> Roles | None:
        found = tweet_tables.roles(columns, link, post, options)
        if found and found.id is None:  # with no id of its own, a row can only be an act
            find_kinds(columns, found, options)
            doubts.check_not_counts(columns, found, is_plain_user=False)
        return found

    def of_acts(post: int | None, *, by_retweet_id: bool = False) -> Roles | None:
        return act_tables.roles(columns, post, options, is_json=is_json, by_retweet_id=by_retweet_id)

    if (post := columns.best(headers.POST, "post")) is not None:
        told = (link for link in tweet_tables.LINKS if "post" in columns.mapped and columns.is_one_of(post, link.id))
        link = next(told, headers.RETWEETED if "id" in columns.mapped else None)
        return (link and of_tweets(link, post)) or (None if "id" in columns.mapped else of_acts(post))
    if found := tweet_tables.link_column(columns):
        link, post = found
        if link is headers.RETWEET and not tweet_tables.is_the_original(columns, post):
            return of_acts(columns.own_id(), by_retweet_id=True)
        return of_tweets(link, post)
    if columns.best(headers.REFERENCES) is not None and columns.own_id() is not None:
        return of_tweets(headers.RETWEETED, None)
    acts = None if "id" in columns.mapped else of_acts(act_tables.post_column(columns))
    return acts or tweet_tables.roles_of_posts(columns, options, is_json=is_json)


def _question(sample: Cells, file: str, options: ReadOptions, doubt: Doubt) -> Question:
    """With the first guess by which the sample can be read without a doubt."""
    sample = sample.only(range(min(len(sample.lines), _ROWS_FOR_GUESSES)))
    columns = Candidates(ColumnMap.of(sample.header, ReadOptions(), ()), sample)
    question = Question(file, doubt.text, questions.samples_of(sample), can_be_named=doubt.can_be_named)
    for guess in (*doubt.guesses, *questions.guesses(columns)) if question.can_be_named else ():
        try:
            if (
                roles := roles_of(sample.header, replace(options, columns=guess, tables=()), sample)
            ) and not roles.lack:
                return msgspec.structs.replace(question, columns=",".join(map("=".join, guess.items())))
        except Doubt:
            continue
    return question
