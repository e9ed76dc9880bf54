"""The folder that `oimp ingest` writes."""

from collections.abc import Sequence

import msgspec

from .. import files
from ..errors import InputError
from ..formats.layouts.ingested import VERSION, has_raw_names, to_parquet
from ..formats.options import RULES
from ..stored import read_json, to_json
from .activations import Resolved
from .summary import Fault, Summary

MANIFEST = "oimp-ingest.json"
TABLES = ("posts", "activations", "self_retweets", "unattributed")


class Manifest(msgspec.Struct, kw_only=True):
    version: int = VERSION
    complete: bool
    parts: dict[str, int] = {}  # path in the folder -> bytes
    summary: Summary | None = None
    pseudonym_key: str | None = None  # its fingerprint
    exact_names: bool | None = None  # None from release 0.1, which always kept exact names


def claim(folder: str, inputs: list[str]) -> None:
    """Make the folder ready for writing. Only what an earlier ingest wrote is ever removed."""
    present = [entry.path for entry in files.match(folder)]
    present = present if folder in present else [entry.path for entry in files.walk(folder)]
    if present and f"{folder}/{MANIFEST}" not in present:
        raise InputError(f"{folder} is in use, and oimp ingest did not write it. Give --out a new or empty folder.")
    if any(files.is_below(path, folder) for path in inputs):
        raise InputError(f"{folder} is both input and output. Give --out another folder, outside the input.")
    files.write(f"{folder}/{MANIFEST}", to_json(Manifest(complete=False)), durable=True)
    for path in present:
        table, _, name = path.removeprefix(f"{folder}/").partition("/")
        if table in (*TABLES, "rejected") and name.startswith("part-"):
            files.remove(path)


def write_bucket(folder: str, bucket: int, resolved: Resolved, kinds: Sequence[str]) -> dict[str, int]:
    parts = {}
    for name in TABLES:
        table = getattr(resolved, name)
        if len(table) or (bucket == 0 and name in ("posts", "activations")):
            part, content = f"{name}/part-{bucket:05}.parquet", to_parquet(table, kinds)
            files.write(f"{folder}/{part}", content, durable=True)
            parts[part] = len(content)
    return parts


def fault_lines(faults: list[Fault]) -> bytes:
    return b"".join(msgspec.json.encode({"version": VERSION, **msgspec.structs.asdict(f)}) + b"\n" for f in faults)


def finish(folder: str, parts: dict[str, int], summary: Summary, pseudonym_key: str | None, exact_names: bool) -> None:
    manifest = Manifest(
        complete=True,
        parts=dict(sorted(parts.items())),
        summary=summary,
        pseudonym_key=pseudonym_key,
        exact_names=exact_names,
    )
    files.write(f"{folder}/{MANIFEST}", to_json(manifest), durable=True)


def open_manifest(folder: str) -> Manifest:
    """Refuses a folder that is not whole."""
    manifest = read_json(f"{folder}/{MANIFEST}", Manifest, VERSION)
    if not manifest.complete:
        raise InputError(f"{folder} is from an ingest that did not finish. Run oimp ingest again.")
    sizes = {entry.path: entry.size for entry in files.walk(folder)}
    for part, size in manifest.parts.items():
        if sizes.get(f"{folder}/{part}") != size:
            raise InputError(f"{folder}/{part} is missing or was changed. Copy it again, or run oimp ingest again.")
    return manifest


def needs_exact_names(folder: str, manifest: Manifest) -> bool:
    """Whether the folder holds links or handles as they were spelt. Other inputs must then be read the same way."""
    if manifest.exact_names is not None:
        return manifest.exact_names
    return _has_raw_names(folder, manifest, 1)


def needs_old_rules(folder: str, manifest: Manifest) -> bool:
    """Whether it holds names or links under the ids that release 0.2 gave them, and today's would differ."""
    return (not manifest.summary or manifest.summary.rules < RULES) and _has_raw_names(folder, manifest, 2)


def _has_raw_names(folder: str, manifest: Manifest, rules: int) -> bool:
    for part in manifest.parts:
        with files.open_file(f"{folder}/{part}") as file:
            if has_raw_names(file, rules):
                return True
    return False
