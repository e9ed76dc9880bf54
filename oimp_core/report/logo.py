"""The logo on a client's report. It goes into an img element, where an SVG can run no script and load nothing."""

import os
import re
from base64 import b64encode

from .. import files
from ..errors import InputError

_MOST_BYTES = 2_000_000
_STARTS = {
    "image/png": rb"\x89PNG\r\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/svg+xml": rb"(?:\xef\xbb\xbf)?\s*(?:<[?!].*?>\s*)??<svg[\s>]",
}


def read_logo(path: str) -> bytes:
    if not files.exists(path) or os.path.isdir(path):
        raise InputError(f"{path} is not a file. Give the logo as an image.", field="logo")
    with files.open_file(path) as file:
        content = file.read(_MOST_BYTES + 1)
    if not media_type(content):
        raise InputError(
            f"{path} is not an image that a report can show. Give a PNG, JPEG, WebP, GIF or SVG.", field="logo"
        )
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path} has more than 2 MB. Save it in a smaller size.", field="logo")
    return content


def media_type(content: bytes) -> str | None:
    return next((name for name, start in _STARTS.items() if re.match(start, content[:4000], re.S)), None)


def as_address(content: bytes | None) -> str:
    return f"data:{kind};base64,{b64encode(content).decode()}" if content and (kind := media_type(content)) else ""
