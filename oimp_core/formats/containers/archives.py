"""Opens whatever is packed, however deep, down to plain files. Nothing is ever unpacked to disk under its own name."""

import lzma
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple, cast

from ..events import Damage
from .streams import CHUNK, HEAD, ChunkFile, Chunks, decompressed, peek

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
_ZIP_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    struct.error,
)
_LOCAL_HEADER = struct.Struct("<4s4xH8xI4xHH")  # signature, method, packed size, lengths of the name and the extras
_BLOCK = 1 << 16
MAX_CONTAINERS = 8  # inside each other
_OLD_WORKBOOK, PARQUET, _AVRO = b"\xd0\xcf\x11\xe0", b"PAR1", b"Obj\x01"


Member = tuple[str, Chunks]


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ")


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def tar_members(chunks: Chunks, *, to_the_end: bool = True) -> Iterator[Member]:
    """Raises Damage after the last readable member. Without `to_the_end`, no end-of-archive marker is expected."""
    faults: list[str] = []
    ended = told = False

    class WatchedHeader(tarfile.TarInfo):
        """Records cut or corrupt headers, which tarfile would silently treat as the end of the archive."""

        @classmethod
        def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
            nonlocal ended
            try:
                header = super().fromtarfile(archive)
            except tarfile.HeaderError as error:
                kind = type(error).__name__  # the subclasses are not public
                if kind == "EOFHeaderError":
                    ended = True
                elif kind not in ("EmptyHeaderError", "TruncatedHeaderError"):
                    faults.append("the tar archive is corrupt")
                elif not ended and (to_the_end or kind == "TruncatedHeaderError"):
                    faults.append("the tar archive is cut short")
                raise
            ended = False
            return header

    def until_damage() -> Chunks:
        try:
            yield from chunks
        except Damage as damage:
            faults.append(str(damage))

    def content(stream: Any, size: int) -> Chunks:
        nonlocal told
        while size and (chunk := stream.read(min(size, CHUNK))):
            size -= len(chunk)
            yield chunk
        if size:
            told = True
            raise Damage(faults[0] if faults else "the tar archive is cut short in this file")

    try:
        source = ChunkFile(until_damage())
        with tarfile.open(
            fileobj=source, mode="r|", tarinfo=WatchedHeader, ignore_zeros=True, bufsize=_BLOCK
        ) as archive:
            while not told and (member := archive.next()):
                archive.members.clear()  # type: ignore[attr-defined]
                if member.isfile():
                    yield member.name, content(archive.fileobj, member.size)
    except (tarfile.TarError, ValueError, OverflowError, MemoryError, RecursionError):
        faults.append("the tar archive is cut short or corrupt")
    if faults and not told:
        raise Damage(faults[0])


def member_starts(file: BinaryIO, head: bytes) -> list[int]:
    """The offsets at which an archive can be split; none if anything about it is unusual."""
    try:
        if is_tar(head):
            with tarfile.open(fileobj=file, mode="r:") as archive:
                return [member.offset for member in archive]
        if is_zip(head) and not is_workbook(file):
            return sorted(member.header_offset for member in zipfile.ZipFile(file).infolist())
    except (tarfile.TarError, *_ZIP_FAULTS):
        pass
    return []


def is_workbook(file: BinaryIO) -> bool:
    try:
        return not _WORKBOOK_PARTS.isdisjoint(zipfile.ZipFile(file).namelist())
    except _ZIP_FAULTS:
        return False


def zip_members(file: BinaryIO, span: tuple[int, int] | None = None) -> Iterator[Member]:
    try:
        archive = zipfile.ZipFile(file)
    except _ZIP_FAULTS:
        yield from _salvaged(file)
        raise Damage("the zip archive is cut short or corrupt: its directory is missing") from None
    for member in archive.infolist():
        if not member.filename.endswith("/") and (not span or span[0] <= member.header_offset < span[1]):
            yield member.filename, _unzipped(archive, member)


def _unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Chunks:
    if member.flag_bits & 1:
        raise Damage("it is encrypted; unpack the archive first")
    try:
        with archive.open(member) as content:
            yield from iter(lambda: content.read(_BLOCK), b"")
    except _ZIP_FAULTS as error:
        raise Damage(f"it cannot be unpacked ({error})") from None


def _salvaged(file: BinaryIO) -> Iterator[Member]:
    """Read a zip that has lost its directory, as a broken download has, by using each member's own header."""
    file.seek(0)
    while len(header := file.read(_LOCAL_HEADER.size)) == _LOCAL_HEADER.size:
        signature, method, size, name_length, extra_length = _LOCAL_HEADER.unpack(header)
        if signature != b"PK\x03\x04" or method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            return
        name = file.read(name_length + extra_length)[:name_length].decode("utf-8", "replace")
        content = _inflated(file) if method else _stored(file, size)
        if not name.endswith("/"):
            yield name, content
        for _ in content:  # to its end, if the reader stopped early
            pass
        start = file.tell()
        file.seek(start + max(file.read(28).find(b"PK\x03\x04"), 0))  # past the sizes that may trail it


def _stored(file: BinaryIO, size: int) -> Chunks:
    while size:
        if not (chunk := file.read(min(size, CHUNK))):
            raise Damage("the zip archive is cut short in this file")
        size -= len(chunk)
        yield chunk


def _inflated(file: BinaryIO) -> Chunks:
    decoder = zlib.decompressobj(-zlib.MAX_WBITS)
    while not decoder.eof:
        data = decoder.unconsumed_tail or file.read(_BLOCK)
        try:
            output = decoder.decompress(data, CHUNK)
        except zlib.error as error:
            raise Damage(f"it cannot be unpacked ({error})") from None
        if not data and not output:
            raise Damage("the zip archive is cut short in this file")
        yield output
    file.seek(file.tell() - len(decoder.unused_data))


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


class Avro(NamedTuple):
    name: str
    chunks: Chunks


class Broken(NamedTuple):
    """Damage in a file or archive. The content before the damage was readable."""

    name: str
    damage: str


Content = Text | Workbook | Parquet | Avro | Broken


def is_plain_text(head: bytes) -> bool:
    is_packed = decompressed(head, iter(())) or is_tar(head) or is_zip(head)
    return not (is_packed or head.startswith((PARQUET, _OLD_WORKBOOK, _AVRO)))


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
        elif head.startswith(_AVRO):
            yield Avro(name, chunks)
        elif is_tar(head):
            yield from unpack_members(tar_members(chunks), name, depth)
        else:
            with _seekable(file, chunks) as whole:
                if is_zip(head) and not is_workbook(whole):
                    yield from unpack_members(zip_members(whole), name, depth)
                else:
                    whole.seek(0)
                    yield Parquet(name, whole) if head.startswith(PARQUET) else Workbook(name, whole)
    except Damage as damage:
        yield Broken(name, str(damage))


def unpack_members(members: Iterator[Member], name: str, depth: int = 0) -> Iterator[Content]:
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
