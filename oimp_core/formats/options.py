"""How the user wants the input read."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from urllib.parse import unquote

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, excerpt
from .kinds import CODES, kind_named

ROLES: tuple[str, ...] = (
    "post",
    "author",
    "user",
    "id",
    "time",
    "published",
    "handle",
    "hashtags",
    "text",
    "kind",
    "user_id",
    *CODES,
)
ROLES += ("code", "amount", "refunded", "currency", "status", "paid", "cancelled")  # of a shop's orders
ROLES += ("unused",)
RULES = 3  # the release, 0.3, that last changed which id a name gets
_NAMED_FOR_KIND = re.compile(r"(?i)(?:^|[/\[])[\d_ -]*(likes|comments)[\d_ -]*(?:\]|(?:\.\w+)*)$")
_PARTITION = re.compile(r"(?:^|/)([^\W\d][\w.]*)=([^/]*)(?=/)")

Labels = tuple[Iterable[str], Iterable[str], str]  # a post's hashtags, links and text
_TEXT_LENGTH = 140
_BETWEEN_KINDS, _BETWEEN_LABELS = "\x1e", "\x1f"


def labels_in(text: str) -> tuple[list[str], list[str]]:
    # \w alone would cut a hashtag at the vowel signs of Indic and Thai scripts.
    return re.findall(r"[#\uff03]([\w\u0300-\u036f\u0900-\u0e7f]+)", text), re.findall(r"https?://[^\s\"'<>]+", text)


def _plain_hashtag(tag: str) -> str:
    return unicodedata.normalize("NFKC", tag).casefold().strip().removeprefix("#")


def _plain_link(link: str) -> str:
    return re.sub(r"^(https?://)?(www\.)?", "", link.strip().casefold()).rstrip("/")


@dataclass(frozen=True)
class LabelFilter:
    """Passes a post that has any of the hashtags, or any of the links or a page below it. Case is ignored."""

    hashtags: tuple[str, ...] = ()
    links: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.hashtags or self.links)

    def matches(self, cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
        """Which cells of `packed` labels pass. A post's retweets repeat its cell, so each value is tested once."""
        passing = [cell for cell in pc.unique(cells).drop_null().to_pylist() if self._passes(cell)]
        return pc.is_in(cells, pa.array(passing, pa.string()))

    def _passes(self, cell: str) -> bool:
        hashtags, links = (kind.split(_BETWEEN_LABELS) if kind else [] for kind in cell.split(_BETWEEN_KINDS, 1))
        if not self._hashtags.isdisjoint(map(_plain_hashtag, hashtags)):
            return True
        return bool(self.links) and any(self._links.match(_plain_link(link)) for link in links)

    @cached_property
    def _hashtags(self) -> frozenset[str]:
        return frozenset(map(_plain_hashtag, self.hashtags))

    @cached_property
    def _links(self) -> re.Pattern[str]:
        return re.compile("(" + "|".join(re.escape(_plain_link(link)) for link in self.links) + r")(?![\w-]|\.\w)")


class KnownTable(msgspec.Struct, frozen=True):
    """What a campaign has been told about the files with one header."""

    header: tuple[str, ...]
    columns: dict[str, str]
    date_order: str | None = None
    file: str = ""  # with which it was told


@dataclass(frozen=True)
class ReadOptions:
    columns: Mapping[str, str] = field(default_factory=dict)  # role -> header
    tables: tuple[KnownTable, ...] = ()  # for their headers, these hold in place of `columns`
    constants: tuple[tuple[str, str], ...] = ()  # further columns of one file, each with its header and its one value
    kind_in_name: str | None = None  # of one file or sheet, such as likes.csv
    count: tuple[str, ...] = ()  # the kinds that the user has chosen
    count_is_a_wish: bool = False  # for a campaign's history: if it has none of them, it counts what it has
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    period: tuple[int, int] | None = None  # a campaign's, in ms; a date that fits it in only one order is read so
    encoding: str | None = None  # for text that is not Unicode
    skip_ruined_ids: bool = False
    cascade_lists: bool = False
    exact_names: bool = False  # links and handles stay as they are spelt, as in release 0.1
    handles: bool = False  # every name that can be a handle is one
    rules: int = RULES  # lower for what an earlier release has begun, so that no account gets a second id
    shows_samples: bool = False  # receipts get a few values of each column
    # These retweeters get their handle as their id, so that the exclusion list matches them.
    excluded_handles: frozenset[str] = frozenset()
    labels: LabelFilter = field(default_factory=LabelFilter)
    labelled_authors: frozenset[str] | None = None  # ids and handles; labels of other authors may be skipped
    codes: Mapping[str, str] = field(default_factory=dict)  # code -> influencer; events then get ORDER_COLUMNS
    keeps_links: bool = False  # events get the column `link`, with what may be the address of their post
    keeps_arrival_times: bool = False  # an old record that a stream sends again keeps the time at which it came
    # For several campaigns that share one parse, and then each apply their own filter and their own exclusions:
    keeps_labels: bool = False  # events get the column `labels`
    keeps_user_handles: bool = False  # and `user_handle`
    shows_texts: bool = False  # for a preview: `labels` holds the start of each post's text instead

    def __hash__(self) -> int:
        return hash((*self.columns.items(), self.constants, self.kind_in_name, len(self.tables)))

    def for_file(self, name: str) -> "ReadOptions":
        """With the columns that the file's folders name, as in `author=7/part-0.parquet`, and its name's kind."""
        found = {
            key: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in _PARTITION.findall(name)
        }
        named = _NAMED_FOR_KIND.search(name)
        kind = named and kind_named(named[1])
        return (
            replace(self, constants=tuple(found.items()) or self.constants, kind_in_name=kind)
            if found or kind
            else self
        )

    def packed(self, labels: Labels) -> str:
        """As one cell. Raises TypeError for a label that is not text."""
        if self.shows_texts:
            return " ".join(labels[2].split())[:_TEXT_LENGTH]
        return _BETWEEN_KINDS.join(map(_BETWEEN_LABELS.join, labels[:2]))

    @property
    def reads_labels(self) -> bool:
        return bool(self.labels) or self.keeps_labels

    @property
    def reads_user_handles(self) -> bool:
        return bool(self.excluded_handles) or self.keeps_user_handles

    def __post_init__(self) -> None:
        for role in self.columns.keys() - set(ROLES):
            raise InputError(
                f"columns: {excerpt(role)} is not a known role. Use {', '.join(ROLES)}, as in post=TweetID."
            )
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"the date order {excerpt(self.date_order)} is unknown. Use dmy, mdy or ymd.")
        try:
            if self.encoding:
                b"a".decode(codecs.lookup(self.encoding).name, "replace")
        except LookupError:
            raise InputError(f"the encoding {excerpt(self.encoding)} is unknown. Use a name such as cp1252.") from None
