"""Tables of events to activations, candidates and the roster. The logic is in `oimp_core.logs`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import msgspec
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.pvalue import TaggedOutput

from oimp_core.logs import store, summary
from oimp_core.logs.activations import resolve, split_edited
from oimp_core.logs.cascades import candidates_in
from oimp_core.logs.pseudonyms import pseudonymized
from oimp_core.logs.shelf import shelve
from oimp_core.logs.summary import Summary

from ..coders import use_wire_coder
from .read import Events
from .shuffle import BucketBy


class Findings(msgspec.Struct):
    """The small results of a job. Those of its parts add up."""

    summary: Summary = msgspec.field(default_factory=Summary)
    parts: dict[str, int] = {}  # Parquet files written, with their sizes
    indexes: list[str] = []  # files that list candidates


use_wire_coder(Findings)


def add_findings(findings: Iterable[Findings]) -> Findings:
    found = list(findings)
    return Findings(
        summary.merge(each.summary for each in found),
        {part: size for each in found for part, size in each.parts.items()},
        sorted(path for each in found for path in each.indexes),
    )


@dataclass
class ResolveActivations(beam.PTransform):
    """Input: tables of events. Output: collections of tables of distinct posts and activations, and of findings.

    With a `folder`, the tables are written there as Parquet instead of being passed on.
    """

    buckets: int
    spill: str | None
    folder: str | None = None
    pseudonymize: bool = False

    def expand(self, events: beam.PCollection) -> Any:
        usual = self._resolved(events, "", self.buckets, 0)
        # The versions of an edited post lie in different buckets, and so go round once more under one id.
        edited = self._resolved(usual.edited, "Edited", 1 + self.buckets // 16, self.buckets)
        return (usual.rows, edited.rows), (usual.findings, edited.findings)

    def _resolved(self, events: beam.PCollection, label: str, buckets: int, first_part: int) -> Any:
        resolve = beam.FlatMap(_resolve, first_part, self.folder, self.pseudonymize)
        resolved = (
            (events,)
            | f"{label}ByPost" >> BucketBy("post", buckets, self.spill)
            | f"Resolve{label}" >> resolve.with_outputs("findings", "edited", main="rows")
        )
        resolved.rows.element_type = resolved.edited.element_type = Events
        resolved.findings.element_type = Findings
        return resolved


def _resolve(
    keyed: tuple[int, Iterable[Events]], first_part: int, folder: str | None, pseudonymize: bool
) -> Iterator[Any]:
    bucket, tables = first_part + keyed[0], keyed[1]
    events, edited = split_edited(pa.concat_tables(table.events for table in tables))
    if len(edited):
        yield TaggedOutput("edited", Events(edited))
    resolved = resolve(events)
    parts = store.write_bucket(folder, bucket, pseudonymized(resolved) if pseudonymize else resolved) if folder else {}
    yield TaggedOutput("findings", Findings(summary.of_posts(resolved), parts))
    if not folder:
        yield Events(resolved.posts.filter(pc.field("author").is_valid()))
        yield Events(resolved.activations.select(["post", "author", "user"]))


@dataclass
class BuildCascades(beam.PTransform):
    """Input: collections of tables of posts and activations. Output: findings. The candidates go to `shelf`."""

    buckets: int
    spill: str | None
    min_posts: int
    shelf: str | None = None
    wanted: Sequence[str] = ()

    def expand(self, rows: Any) -> beam.PCollection:
        return (
            rows
            | "ByAuthor" >> BucketBy("author", self.buckets, self.spill)
            | "Build" >> beam.Map(_build, self.min_posts, self.shelf, self.wanted).with_output_types(Findings)
        )


def _build(keyed: tuple[int, Iterable[Events]], min_posts: int, shelf: str | None, wanted: Sequence[str]) -> Findings:
    bucket, grouped = keyed
    tables = [table.events for table in grouped]
    posts = pa.concat_tables(table for table in tables if "user" not in table.column_names)
    no_activations = pa.schema(dict.fromkeys(("post", "author", "user"), pa.int64())).empty_table()
    activations = pa.concat_tables([no_activations, *(table for table in tables if "user" in table.column_names)])
    indexes = [shelve(candidates_in(posts, activations, min_posts, wanted), f"{shelf}/{bucket:05}")] if shelf else []
    return Findings(summary.of_authors(posts, activations, min_posts), indexes=indexes)
