"""Scratch files of the candidates' cascades, from which one author can be fetched without reading the others."""

from collections.abc import Iterable

import msgspec
import numpy as np

from .. import files, wire
from ..ids import Ints
from .cascades import Cascades


class Candidate(msgspec.Struct, array_like=True):
    author: str
    handle: str | None
    packed_sizes: bytes  # of each cascade
    support: int  # the number of users in the support
    path: str
    start: int  # the offset of the support in the file; the cascades follow it
    size: int  # of the cascades, in bytes

    @property
    def posts(self) -> int:
        return len(self.packed_sizes) // 4

    def sizes(self) -> Ints:
        return np.frombuffer(self.packed_sizes, "<u4").astype(np.int64)

    def fetch_support(self) -> Ints:
        return np.frombuffer(files.read(self.path, self.start, 8 * self.support), "<i8")

    def fetch_cascades(self) -> Cascades:
        return wire.decode(files.read(self.path, self.start + 8 * self.support, self.size), Cascades)


def shelve(authors: Iterable[Cascades], path: str) -> str:
    """Returns the path of the index, which lists the candidates."""
    candidates, parts, start = [], [], 0
    for cascades in authors:
        support, packed = cascades.support(), wire.encode(cascades)
        sizes = cascades.sizes().astype("<u4").tobytes()
        candidates.append(Candidate(cascades.author, cascades.handle, sizes, len(support), path, start, len(packed)))
        parts += [support.astype("<i8").tobytes(), packed]
        start += 8 * len(support) + len(packed)
    files.write(path, b"".join(parts))
    files.write(f"{path}.index", wire.encode(candidates))
    return f"{path}.index"


def read_indexes(paths: Iterable[str]) -> list[Candidate]:
    """In the order of their ids as text."""
    candidates = (candidate for path in paths for candidate in wire.decode(files.read(path), list[Candidate]))
    return sorted(candidates, key=lambda candidate: candidate.author)
