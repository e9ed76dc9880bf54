"""A table's columns, to be found by their headers, and what a sample of its rows shows about them."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice
from typing import NamedTuple

from ...errors import excerpt
from ..names import account_named, is_post_link, plain_handle
from ..records.tables import are_row_numbers
from ..times import is_date
from . import headers
from .cells import Cells
from .headers import AccountHeaders, squeezed
from .mapping import ColumnMap

SAMPLE_ROWS = 2000


class Doubt(Exception):
    """The first rows do not settle what a table means, or contradict its headers."""

    can_be_named = True  # whether other roles for the columns could help

    def __init__(self, text: str, guesses: Sequence[dict[str, str]] = ()) -> None:
        self.text, self.guesses = text, guesses


class NoPeople(Doubt):
    """They show that the column which the user has named holds no people."""

    can_be_named = False


class NoLog(NoPeople):
    """They show that it names no one who acted."""


class Who(NamedTuple):
    """The column that names an account, and the one with its handle, which may be the same."""

    at: int | None = None
    handle: int | None = None


@dataclass(frozen=True)
class Account:
    """The columns whose headers say that they hold one account's id and handle."""

    id: int | None = None
    handle: int | None = None

    def __bool__(self) -> bool:
        return self.id is not None or self.handle is not None

    def who(self, *, by_handle: bool = False) -> Who:
        return Who(self.handle if by_handle or self.id is None else self.id, self.handle)


class Candidates:
    """A column that the user has named with --columns plays that role, and is a candidate for no other."""

    def __init__(self, map: ColumnMap, sample: Cells | None) -> None:
        self.map, self.header, self.mapped = map, map.header, map.places
        self.names = ["" if at in map.unused else squeezed(each) for at, each in enumerate(map.header)]
        self._sample = sample and map.extended(sample.only(range(min(len(sample.lines), SAMPLE_ROWS))))
        self._values: dict[int, list[str | None]] = {}
        self.rows = len(self._sample.lines) if self._sample else 0

    def all(self, patterns: Sequence[str], role: str = "") -> list[int]:
        if role in self.mapped:
            return [self.mapped[role]]
        return [at for at in _matches(tuple(self.names), tuple(patterns)) if at not in self.mapped.values()]

    def best(self, patterns: Sequence[str], role: str = "") -> int | None:
        return next(iter(self.all(patterns, role)), None)

    def is_one_of(self, at: int, patterns: Sequence[str]) -> bool:
        return at in _matches(tuple(self.names), tuple(patterns))

    def account(self, headers: AccountHeaders, role: str = "", *, ids_first: bool = False) -> Account:
        """A bare header such as `author` wins over `author_id`, unless `ids_first` is set.

        Tables of tweets set it, so that an account has the same name as an author and as a retweeter.
        """
        if (at := self.mapped.get(role)) is not None:
            says_handles = re.search("screenname|username|handle", self.names[at])
            return Account(None, at) if says_handles else Account(at, self.best(headers.handle))
        bare, id, handle = map(self.best, headers)
        if id is not None and (ids_first or bare is None):
            return Account(id, bare if handle is None and not self.are_numbers(bare) else handle)
        return Account(bare, handle)

    def values(self, at: int | None) -> list[str | None]:
        """The column's values in the sample rows."""
        if at is None or not self._sample:
            return []
        if at not in self._values:
            self._values[at] = self._sample.text(at).to_pylist()
        return self._values[at]

    def mostly(self, at: int | None, test: Callable[[str], object]) -> bool:
        """Whether the first 20 values pass the test. One in five may fail."""
        filled = list(islice(filter(None, self.values(at)), 20))
        return bool(filled) and sum(not test(value) for value in filled) <= len(filled) // 5

    def links(self, patterns: Sequence[str], test: Callable[[str], object] = is_post_link) -> int | None:
        """The best of these columns that holds links to posts, or may do so if there is no sample."""
        return next((at for at in self.all(patterns) if not self.rows or self.mostly(at, test)), None)

    def repeats(self, post: int, other: int | None = None) -> bool:
        """Whether some post has several rows or, given `other`, several different values in that column."""
        posts = self.values(post)
        others = range(len(posts)) if other is None else self.values(other)
        return len(set(zip(posts, others, strict=True))) > len(set(posts))

    def varying(self, post: int | None, at: int | None) -> tuple[int, int]:
        """How many posts have several accounts in this column, and how many have several rows that name one."""
        accounts = defaultdict(list)
        for key, account in zip(self.values(post), self.values(at), strict=False):
            if key and account:
                accounts[key].append(account_named(account)[0].lower() if "/" in account else plain_handle(account))
        return sum(len(set(each)) > 1 for each in accounts.values()), sum(len(each) > 1 for each in accounts.values())

    def are_one(self, one: Account, other: Account, *, is_likely: bool) -> bool:
        """Whether the two columns' values pair up one to one. Unless `is_likely`, a pair must also repeat."""
        rows = list(zip(self.values(one.who().at), self.values(other.who().at), strict=False))
        pairs = set(rows)
        if not rows or any(None in pair for pair in pairs):
            return False
        go_together = all(len({pair[side] for pair in pairs}) == len(pairs) for side in (0, 1))
        return go_together and (is_likely or 1 < len(pairs) < len(rows) or all(a == b for a, b in pairs))

    def actors(self) -> dict[str, Account]:
        """By kind, the accounts whose header says what they did. Where others can be the user, `likers` is a count."""
        found = {kind: account for kind, each in headers.ACTORS.items() if (account := self.account(each))}
        is_whole = self.account(headers.AUTHOR, "author") and self.account(headers.USER)
        has_others = is_whole or self.account(headers.RETWEETER) or self.all(headers.TEXT[:2])

        def names_people(at: int) -> bool:
            is_count = self.names[at].endswith("ers") and self.mostly(at, re.compile(r"\d{1,6}$").match)
            return not (has_others and is_count) and not (is_whole and self.rows and not any(self.values(at)))

        return {kind: account for kind, account in found.items() if names_people(account.who().at or 0)}

    def own_id(self) -> int | None:
        """The column with each row's own id. Row numbers are the last choice."""
        ids = self.all((*headers.OWN_ID, *headers.BARE_ID), "id")
        return next((at for at in ids if not are_row_numbers(self.values(at))), ids[0] if ids else None)

    def could_be_ids(self, at: int) -> bool:
        def is_id(value: str) -> bool:
            is_other = is_date(value) or re.fullmatch(r"(?i)-?\d+\.\d*[1-9]\d*|true|false|\0.*", value)
            return not is_other and value.count(" ") < 2

        others = (*headers.TOTALS, *headers.TEXT[:2], *headers.KIND, *headers.TIME, *headers.OTHER_TIME)
        return self.mostly(at, is_id) and not self.is_one_of(at, others)

    def quoted(self, at: int | None) -> str:
        return excerpt(self.header[at or 0].strip())

    def doubt(self, doubt: str, *guesses: dict[str, int | str | None]) -> None:
        """Stops the reading, unless there is no sample. Each guess gives roles their columns, the likeliest first."""
        if self.rows:
            named = (
                {role: self.header[at] if isinstance(at, int) else at for role, at in each.items()} for each in guesses
            )
            raise Doubt(doubt, [{role: name.strip() for role, name in each.items() if name} for each in named])

    def are_numbers(self, at: int | None) -> bool:
        filled = [value for value in self.values(at) if value]
        return bool(filled) and 2 * sum(bool(re.match(r"""[x='"]*\d[\d.,E+ "]*$""", each)) for each in filled) > len(
            filled
        )

    def are_alike(self, one: int, other: int) -> bool:
        """Whether both columns name accounts in the same way.

        Two id headers are trusted without a look at the values, since an archive may hash the ids of small accounts.
        """
        both_ids = all(re.search("id(str)?$", self.names[at]) for at in (one, other))
        is_empty = not (any(self.values(one)) and any(self.values(other)))
        return both_ids or is_empty or self.are_numbers(one) == self.are_numbers(other)


_compiled = cache(re.compile)


@lru_cache(4096)
def _matches(names: tuple[str, ...], patterns: tuple[str, ...]) -> list[int]:
    return list(
        dict.fromkeys(at for each in map(_compiled, patterns) for at, name in enumerate(names) if each.fullmatch(name))
    )
