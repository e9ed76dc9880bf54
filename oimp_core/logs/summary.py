"""What is in a log. Summaries of its parts add up to the summary of the whole, in any order."""

from collections.abc import Iterable, Sequence

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import Message
from ..formats.events import Column, Question, Receipt
from ..formats.kinds import plural
from .activations import Resolved

EXAMPLES = 10
_THIN_AUTHORS = 50


class Fault(msgspec.Struct, frozen=True, order=True):
    file: str
    line: int  # 0 for the whole file
    reason: str

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.reason}" if self.line else f"{self.file}: {self.reason}"


class Author(msgspec.Struct, frozen=True):
    author: str
    handle: str | None
    posts: int
    activations: int


class TakenColumns(msgspec.Struct):
    file: str  # the first of those that were read in this way
    roles: dict[str, str]  # -> header
    header: list[Column] = []  # only for oimp inspect


class Summary(msgspec.Struct):
    files: int = 0
    records: int = 0
    notices: int = 0
    rejected: int = 0
    damaged_files: int = 0
    skipped_files: int = 0
    posts: int = 0
    activations: int = 0
    self_retweets: int = 0
    unattributed: int = 0
    disputed_posts: int = 0
    disputable_posts: int = 0  # that have several records with an author
    authors: int = 0
    candidates: int = 0  # authors with enough posts
    active_candidates: int = 0  # those of them who were retweeted
    formats: dict[str, int] = {}
    cascade_sizes: dict[int, int] = {}  # the number of posts with 0, 1, 2-3, 4-7... users, by the range's start
    first_ms: int | None = None
    last_ms: int | None = None
    largest_authors: list[Author] = []
    thin_authors: list[Author] = []  # the largest of those who have too few posts to be candidates
    delays: dict[
        int, int
    ] = {}  # activations that came less than 2 ** key seconds after their post, but half that or more
    rejects: list[Fault] = []  # this and the next lists hold the first few only
    damage: list[Fault] = []
    skipped: list[Fault] = []
    notes: list[Fault] = []
    alarms: list[Fault] = []  # files that were probably misread, or not read at all
    columns: list[TakenColumns] = []
    kinds: dict[str, int] = {}  # records of each kind of activation, duplicates included
    counted: list[str] = []  # the kinds that count; empty from a release that knew only reposts
    usable: int = 0  # records that gave a post or an activation, before any filter
    questions: list[Question] = []  # about files that gave no activation
    named: list[str] = []  # this and the next two are roles, as in a receipt
    handles: list[str] = []
    spelt: list[str] = []
    rules: int = 0  # by which names got their ids; 0 before release 0.3


def merge(parts: Iterable[Summary]) -> Summary:
    whole = Summary()
    for part in parts:
        for field in Summary.__struct_fields__:
            mine, theirs = getattr(whole, field), getattr(part, field)
            if not theirs and not field.endswith("_ms"):
                continue
            if field in ("first_ms", "last_ms"):
                times = [time for time in (mine, theirs) if time is not None]
                mine = (min if field == "first_ms" else max)(times, default=None)
            elif field in ("largest_authors", "thin_authors"):
                mine = sorted(mine + theirs, key=lambda author: (-author.activations, author.author))
                mine = mine[: EXAMPLES if field == "largest_authors" else _THIN_AUTHORS]
            elif field == "notes":  # the same remark on a thousand files is made once
                mine = sorted({note.reason: note for note in sorted(mine + theirs, reverse=True)}.values())[:EXAMPLES]
            elif field == "columns":
                by_file = sorted(mine + theirs, key=lambda each: each.file, reverse=True)
                mine = sorted({str(each.roles): each for each in by_file}.values(), key=lambda each: each.file)[
                    :EXAMPLES
                ]
            elif field in ("named", "handles", "spelt"):
                mine = sorted({*mine, *theirs})
            elif field == "questions":  # those that say most come first
                mine = sorted({*mine, *theirs}, key=lambda each: (not each.is_about_data, each))[:EXAMPLES]
            elif isinstance(mine, list):
                mine = sorted(mine + theirs)[:EXAMPLES]
            elif isinstance(mine, dict):
                mine = {key: mine.get(key, 0) + theirs.get(key, 0) for key in sorted(mine | theirs)}
            else:
                mine += theirs
            setattr(whole, field, mine)
    return whole


def of_receipt(receipt: Receipt, lines_before: int = 0) -> Summary:
    file, has_samples = receipt.file, any(each.samples for each in receipt.header)
    return Summary(
        records=sum(receipt.formats.values()),
        notices=receipt.notices,
        rejected=len(receipt.rejects),
        damaged_files=int(bool(receipt.damage)),
        skipped_files=int(bool(receipt.skipped)),
        formats=receipt.formats,
        rejects=[Fault(file, lines_before + reject.line, reject.reason) for reject in receipt.rejects[:EXAMPLES]],
        damage=[Fault(file, 0, receipt.damage)] if receipt.damage else [],
        skipped=[Fault(file, 0, receipt.skipped)] if receipt.skipped else [],
        notes=[Fault(file, 0, note) for note in receipt.notes],
        columns=[TakenColumns(file, receipt.columns, receipt.header * has_samples)] if receipt.columns else [],
        kinds=receipt.kinds,
        usable=receipt.posts + receipt.activations,
        questions=[receipt.question] if receipt.question else [],
        named=receipt.named,
        handles=receipt.handles,
        spelt=receipt.spelt,
    )


def alarms_of(receipts: Sequence[Receipt]) -> list[Fault]:
    """`receipts` must be all the receipts of one file."""
    posts, retweets, typed, notices = (
        sum(getattr(each, count) for each in receipts)
        for count in ("posts", "activations", "typed_retweets", "notices")
    )
    first = next((reject for each in receipts for reject in each.rejects), None)
    if first and not (posts or retweets or notices):
        return [Fault(receipts[0].file, 0, f"every record was rejected, the first because {first.reason}")]
    if first and sum(len(each.rejects) for each in receipts) > max(posts + retweets + notices, 2):
        return [Fault(receipts[0].file, 0, f"most records were rejected, the first because {first.reason}")]
    if typed and posts and not retweets:
        cause = (
            'its texts look like retweets ("RT @"), but no record links to a retweeted post, so none is a retweet. '
            "Export it again with the retweeted post's id, or name that column with --columns post=...,id=..."
        )
        return [Fault(receipts[0].file, 0, cause)]
    return []


def of_posts(resolved: Resolved) -> Summary:
    attributed = len(resolved.posts) - resolved.posts["author"].null_count
    sizes = resolved.cascade_sizes
    ranges, counts = np.unique(2 ** np.floor(np.log2(sizes)).astype(np.int64), return_counts=True)
    timed = (resolved.posts, resolved.activations, resolved.self_retweets, resolved.unattributed)
    span = pc.min_max(
        pa.chunked_array([chunk for table in timed for chunk in table["time"].cast(pa.int64()).chunks], pa.int64())
    )
    return Summary(
        posts=len(resolved.posts),
        activations=len(resolved.activations),
        self_retweets=len(resolved.self_retweets),
        unattributed=len(resolved.unattributed),
        disputed_posts=resolved.disputed_posts,
        disputable_posts=resolved.disputable_posts,
        cascade_sizes={0: attributed - len(sizes), **dict(zip(ranges.tolist(), counts.tolist(), strict=True))},
        delays=resolved.delays,
        first_ms=span["min"].as_py(),
        last_ms=span["max"].as_py(),
    )


def of_authors(posts: pa.Table, activations: pa.Table, min_posts: int) -> Summary:
    """The tables must hold every row of their authors."""
    authors = posts.group_by("author", use_threads=False).aggregate(
        [("post", "count"), ("handle", "max"), ("author_text", "max")]
    )
    counts = pc.value_counts(activations["author"])
    sizes = counts.field("counts").take(pc.index_in(authors["author"], counts.field("values"))).fill_null(0)
    names = pc.coalesce(authors["author_text_max"], authors["author"].cast(pa.string()))
    table = pa.table([names, authors["handle_max"], authors["post_count"], sizes], Author.__struct_fields__)
    candidates = table.filter(pc.field("posts") >= min_posts)
    largest = table.sort_by([("activations", "descending"), ("author", "ascending")])
    thin = largest.filter(pc.field("posts") < min_posts).slice(0, _THIN_AUTHORS)
    return Summary(
        authors=len(table),
        candidates=len(candidates),
        active_candidates=len(candidates.filter(pc.field("activations") > 0)),
        largest_authors=[Author(**row) for row in largest.slice(0, EXAMPLES).to_pylist()],
        thin_authors=[Author(**row) for row in thin.to_pylist()],
    )


def obstacle(summary: Summary, min_posts: int, wanted: int = 2) -> str | None:
    """Why the log cannot carry a campaign of `wanted` influencers, and what to do; None if it can."""
    if summary.active_candidates and summary.candidates >= wanted:
        return None
    remarks = "".join(f" {note}" for note in summary.alarms + summary.notes)
    if not summary.posts and not summary.records:
        return f"the input holds no readable record.{remarks} Give files of tweets, or tables of retweets."
    if not summary.posts:
        return f"the input holds no posts, or none that pass the filters.{remarks} Give files of tweets and retweets."
    if summary.unattributed > summary.activations:
        is_of_x = {"twitter-v2", "twarc-csv"} & summary.formats.keys()
        advice = "Collect with expansions=referenced_tweets.id, or add" if is_of_x else "Add"
        return (
            f"for most {plural(summary.counted)} ({summary.unattributed:,}), the original's author is unknown. "
            f"{advice} a file that holds the original posts."
        )
    if not summary.activations:
        return (
            f"the input has {summary.posts:,} posts, but no retweets of them by other users.{remarks} Scrapes and "
            "timelines often leave retweets out: collect with them included."
        )
    found = f"only {summary.candidates:,} of {summary.authors:,} authors have {min_posts} or more known posts"
    found += f", and the roster needs {wanted}." if summary.candidates < wanted else ", and none of them was retweeted."
    fewer = f", or give -k {summary.candidates}" if summary.active_candidates else ""
    return Message("{} {}Add more of the log, or lower {--min-posts}{}.", found, thin_sample(summary) or "", fewer)


def thin_sample(summary: Summary) -> str | None:
    retweeted = sum(count for size, count in summary.cascade_sizes.items() if size)
    if retweeted and summary.cascade_sizes.get(1, 0) > 0.9 * retweeted:
        return "Almost every cascade has one user, as in a 1% sample, which says little about audiences. "
    return None
