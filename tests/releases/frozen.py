"""What the releases left in `tests/stored/`. Never regenerate those files: add a migration."""

import base64
import json
import os
from pathlib import Path


def load(name):
    return json.loads((Path(__file__).parent.parent / "stored" / name).read_text("utf-8"))


def unpack(files, folder):
    """Each file is given as its text, or as {"base64": ...}."""
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else base64.b64decode(content["base64"]))
        os.utime(path, (1, 1))
    return folder


def known_part(new, old):
    """`new` without the keys that it has gained since `old`."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: known_part(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list):
        return [*map(known_part, new, old), *new[len(old) :]]
    return new


def holds(new, old):
    """Whether all that is in `old` is in `new`, which may have further keys."""
    return known_part(new, old) == old
