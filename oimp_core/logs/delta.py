"""Which files of a Delta table are current. The others hold rows that were deleted or changed."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import unquote

import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from .. import files
from ..errors import InputError

_LOG = "_delta_log"
_ENTRY = re.compile(r"(\d{20})\.(json|checkpoint(?:\.\d+\.(\d+))?\.parquet)")


def outdated(paths: Iterable[str]) -> set[str]:
    """Those of these files that belong to a Delta table and hold none of its rows."""
    paths, found = list(paths), set[str]()
    roots = {
        re.sub(rf"(^|/)({_LOG}/.*|([^/]+=[^/]*/)*[^/]+)$", "", path)
        for path in paths
        if _LOG in path or path.endswith(".parquet")
    }
    for root in (f"{root}/" if root else "" for root in roots):
        if files.exists(root + _LOG):
            current = {root + name for name in _current_files(root)}
            found |= {path for path in paths if path.startswith(root) and path not in current}
    return found


def _current_files(root: str) -> set[str]:
    current: dict[str, Any] = {}
    try:
        for action in _actions(root):
            if added := action.get("add"):
                current[unquote(added["path"])] = added
            if (removed := action.get("remove")) and not current.get(unquote(removed["path"]), {}).get(
                "deletionVector"
            ):
                current.pop(unquote(removed["path"]), None)
            if (
                dict((action.get("metaData") or {}).get("configuration") or ()).get("delta.columnMapping.mode", "none")
                != "none"
            ):
                raise _refusal(root, "it uses column mapping")
    except (ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
        raise error if isinstance(error, InputError) else _refusal(root, f"its log is damaged ({error})") from None
    if any(each.get("deletionVector") for each in current.values()):
        raise _refusal(root, "it uses deletion vectors")
    present = {entry.path.removeprefix(root or "./") for entry in files.walk(root.rstrip("/") or ".")}
    for name in current.keys() - present:
        raise _refusal(root, f"its file {name} is missing")
    return set(current)


def _actions(root: str) -> Iterator[dict[str, Any]]:
    """From the last whole checkpoint on."""
    entries = [
        (found, entry.path)
        for entry in files.walk(root + _LOG)
        if (found := _ENTRY.fullmatch(os.path.basename(entry.path)))
    ]
    commits = {int(found[1]): path for found, path in entries if found[2] == "json"}
    checkpoints: dict[tuple[int, int], list[str]] = {}
    for found, path in (each for each in entries if each[0][2] != "json"):
        checkpoints.setdefault((int(found[1]), int(found[3] or 1)), []).append(path)
    last = max((key for key, parts in checkpoints.items() if len(parts) == key[1]), default=(-1, 0))
    for path in checkpoints.get(last, ()):
        rows = pq.read_table(io.BytesIO(files.read(path))).to_pylist()
        yield from (row | {"remove": None} for row in rows)
    for version in range(last[0] + 1, max(commits, default=max(last[0], 0)) + 1):
        if version not in commits:
            raise _refusal(root, f"version {version} is missing from its log")
        yield from map(orjson.loads, filter(bytes.strip, files.read(commits[version]).splitlines()))


def _refusal(root: str, cause: str) -> InputError:
    return InputError(
        f"{root or '.'} is a Delta table that oimp cannot follow: {cause}. Export its rows as Parquet or CSV."
    )
