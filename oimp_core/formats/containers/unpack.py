"""Opens whatever is packed, however deep, down to plain files."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple, cast

from ..events import Damage
from . import archives
from .compression import decompressed
from .streams import HEAD, Chunks, peek

MAX_CONTAINERS = 8  # inside each other
_OLD_WORKBOOK, PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"


class Text(NamedTuple):
    name: str
    head: bytes
    chunks: Chunks  # from the start; they may end in `Damage`


class Workbook(NamedTuple):
    name: str
    file: BinaryIO


class Parquet(NamedTuple):
    name: str
    file: BinaryIO


class Broken(NamedTuple):
    """Damage in a file or archive. The content before the damage was readable."""

    name: str
    damage: str


Content = Text | Workbook | Parquet | Broken


def is_plain_text(head: bytes) -> bool:
    is_packed = decompressed(head, iter(())) or archives.is_tar(head) or archives.is_zip(head)
    return not (is_packed or head.startswith((PARQUET, _OLD_WORKBOOK)))


def unpack(chunks: Chunks, name: str, file: BinaryIO | None = None, depth: int = 0) -> Iterator[Content]:
    """Each content must be read before the next is asked for. `file` has the same bytes, for formats that seek."""
    try:
        if depth > MAX_CONTAINERS:
            raise Damage(f"it has more than {MAX_CONTAINERS} layers of archives or compression, which is the limit")
        head, chunks = peek(chunks, HEAD)
        if is_plain_text(head):
            yield Text(name, head, chunks)
        elif unpacked := decompressed(head, chunks):
            yield from unpack(unpacked, name, None, depth + 1)
        elif archives.is_tar(head):
            yield from unpack_members(archives.tar_members(chunks), name, depth)
        else:
            with _seekable(file, chunks) as whole:
                if archives.is_zip(head) and not archives.is_workbook(whole):
                    yield from unpack_members(archives.zip_members(whole), name, depth)
                else:
                    whole.seek(0)
                    yield Parquet(name, whole) if head.startswith(PARQUET) else Workbook(name, whole)
    except Damage as damage:
        yield Broken(name, str(damage))


def unpack_members(members: Iterator[archives.Member], name: str, depth: int = 0) -> Iterator[Content]:
    try:
        for member, chunks in members:
            yield from unpack(chunks, f"{name}/{member.encode('utf-8', 'replace').decode()}", None, depth + 1)
    except Damage as damage:
        yield Broken(name, str(damage))


@contextmanager
def _seekable(file: BinaryIO | None, chunks: Chunks) -> Iterator[BinaryIO]:
    if file is not None and file.seekable():
        file.seek(0)
        yield file
        return
    with tempfile.TemporaryFile() as spool:
        damage = None
        try:
            spool.writelines(chunks)
        except Damage as met:  # raised later, after the readable part has been used
            damage = met
        spool.seek(0)
        yield cast(BinaryIO, spool)
        if damage:
            raise damage
