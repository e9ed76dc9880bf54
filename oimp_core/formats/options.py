"""How the user wants the input read."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, excerpt

ROLES = ("post", "author", "user", "id", "time", "published", "handle", "hashtags", "text")

Labels = tuple[Iterable[str], Iterable[str]]  # a post's hashtags and links
_BETWEEN_KINDS, _BETWEEN_LABELS = "\x1e", "\x1f"


def labels_in(text: str) -> Labels:
    # \w alone would cut a hashtag at the vowel signs of Indic and Thai scripts.
    return re.findall(r"[#\uff03]([\w\u0300-\u036f\u0900-\u0e7f]+)", text), re.findall(r"https?://[^\s\"'<>]+", text)


def packed(labels: Labels) -> str:
    """As one cell. Raises TypeError for a label that is not text."""
    return _BETWEEN_KINDS.join(map(_BETWEEN_LABELS.join, labels))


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


@dataclass(frozen=True)
class ReadOptions:
    columns: Mapping[str, str] = field(default_factory=dict)  # role -> header
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    encoding: str | None = None  # for text that is not Unicode
    skip_ruined_ids: bool = False
    cascade_lists: bool = False
    exact_names: bool = False  # links and handles stay as they are spelt, as in release 0.1
    # These retweeters get their handle as their id, so that the exclusion list matches them.
    excluded_handles: frozenset[str] = frozenset()
    labels: LabelFilter = field(default_factory=LabelFilter)
    labelled_authors: frozenset[str] | None = None  # ids and handles; labels of other authors may be skipped
    # For several campaigns that share one parse, and then each apply their own filter and their own exclusions:
    keeps_labels: bool = False  # events get the column `labels`
    keeps_user_handles: bool = False  # and `user_handle`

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
