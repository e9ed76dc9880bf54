"""Finds a table's columns by header, and gives a sample of their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..options import ReadOptions
from ..records.tables import header_name
from .cells import Cells
from .headers import AccountHeaders, squeezed

SAMPLE_ROWS = 2000


@dataclass(frozen=True)
class Account:
    id: int | None = None
    handle: int | None = None

    def __bool__(self) -> bool:
        return self.id is not None or self.handle is not None


class Candidates:
    """A column that the user has named with --columns plays that role, and is a candidate for no other."""

    def __init__(self, header: Sequence[str], options: ReadOptions, sample: Cells | None) -> None:
        self.header, self.names = header, [squeezed(each) for each in header]
        spelt = [header_name(each) for each in header]
        given = {role: header_name(name) for role, name in options.columns.items()}
        self.mapped = {role: spelt.index(name) for role, name in given.items() if name in spelt}
        self._sample = sample and sample.only(range(min(len(sample.lines), SAMPLE_ROWS)))
        self._values: dict[int, list[str | None]] = {}
        self.has_rows = bool(sample and len(sample.lines))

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


@lru_cache(4096)
def _matches(names: tuple[str, ...], patterns: tuple[str, ...]) -> list[int]:
    return list(dict.fromkeys(at for each in patterns for at, name in enumerate(names) if re.fullmatch(each, name)))
