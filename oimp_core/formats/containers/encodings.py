"""Text in any encoding and with any line ending, as UTF-8 with line feeds."""

import codecs
import re

from .streams import HEAD, Chunks, peek

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(head: bytes, chunks: Chunks, given: str | None) -> tuple[bytes, Chunks]:
    """UTF-8 whose lines end in a line feed, and its first bytes. `given` is the user's encoding, for unmarked text."""
    marked = head.startswith(b"\xef\xbb\xbf")
    if encoding := wide_encoding(head) or (None if marked else given):
        head, chunks = peek(_recoded(chunks, encoding), HEAD)
    if head.count(b"\r") > 2 * head.count(b"\n") + 1 or (b"\r" in head and b"\n" not in head):  # old Macs, and Excel
        head, chunks = head.replace(b"\r", b"\n"), (chunk.replace(b"\r", b"\n") for chunk in chunks)
    return head, chunks


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, known by the byte-order mark or by the zeros between ASCII letters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for pattern, encoding in ((rb"([\t-~]\0){4}", "utf-16-le"), (rb"(\0[\t-~]){4}", "utf-16-be")):
        if re.match(pattern, head):
            return encoding
    return None


def _recoded(chunks: Chunks, encoding: str) -> Chunks:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for chunk in chunks:
        yield decoder.decode(chunk).encode("utf-8", "replace")
    yield decoder.decode(b"", final=True).encode()
