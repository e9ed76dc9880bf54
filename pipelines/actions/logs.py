"""The actions that read logs: inspect, ingest and influencers."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, NamedTuple

import msgspec
import numpy as np

from oimp_core import files
from oimp_core.errors import InputError, Message
from oimp_core.formats.events import Unreadable
from oimp_core.formats.kinds import listed, plural
from oimp_core.formats.layouts import collected
from oimp_core.logs.summary import Summary, obstacle
from oimp_core.selection.roster import Influencer, described, roster_file_content

from ..batch.request import BatchRequest
from .base import Context, Param, Request
from .options import Detach, GraphOptions, Inputs, LogOptions, MaybeMinPosts, MinPosts, Out, RosterSize

if TYPE_CHECKING:
    from oimp_core.graphs.graph import Graph

    from ..batch.jobs import Survey

_SHOWN_FAULTS = 3


class InspectRequest(Request, kw_only=True):
    inputs: Inputs
    min_posts: MaybeMinPosts = None
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


class Inspection(NamedTuple):
    summary: Summary
    min_posts: int
    why_not: str | None  # the logs cannot carry a campaign
    refusal: Unreadable | None = None  # if a question has stopped the reading; the summary then has only that


def inspect_logs(request: InspectRequest, context: Context) -> Inspection:
    """Say what is in the logs, and whether they can carry a campaign."""
    min_posts = fewest_posts(request.min_posts, request.inputs)
    batch = request.reading.batch(request.inputs, context)
    try:
        with surveyed(replace(batch, options=replace(batch.options, shows_samples=True)), context, min_posts) as found:
            return Inspection(found.summary, min_posts, obstacle(found.summary, min_posts))
    except Unreadable as refusal:
        return Inspection(Summary(questions=list(filter(None, [refusal.question]))), min_posts, str(refusal), refusal)


class IngestRequest(Request, kw_only=True):
    inputs: Inputs
    out: Out
    pseudonymize: Annotated[bool, Param("Hash retweeters' ids, keyed by $OIMP_PSEUDONYM_KEY.")] = False
    detach: Detach = False
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


def ingest(request: IngestRequest, context: Context) -> Summary:
    """Write the logs' posts and activations as Parquet, with the rejected records beside them."""
    batch = request.reading.batch(request.inputs, context)
    with context.progress("Reading", batch.progress, in_bytes=True):
        from ..batch import jobs

        summary = jobs.ingest(batch, request.out, pseudonymize=request.pseudonymize, detach=request.detach)
    _tell_faults(summary, context)
    return summary


class InfluencersRequest(Request, kw_only=True):
    inputs: Inputs
    k: RosterSize = 50
    or_fewer: Annotated[bool, Param("Take all candidates if there are fewer than K.")] = False
    min_posts: MinPosts = 11
    out: Annotated[str | None, Param("Write it here too: a .csv or .tsv table, or JSON.", "FILE")] = None
    detach: Detach = False
    graph: Annotated[bool, Param("INPUT is an edge list, not a log.")] = False
    extracting: GraphOptions = msgspec.field(default_factory=GraphOptions)
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


class Roster(NamedTuple):
    influencers: list[Influencer]
    summary: Summary | None  # a graph has none


def influencers(request: InfluencersRequest, context: Context) -> Roster:
    """Choose the roster: the K authors who together have reached the most users."""
    inputs, out, graph, detach = request.inputs, request.out, request.graph, request.detach
    if (graph and (len(inputs) > 1 or detach)) or (not graph and request.extracting != GraphOptions()):
        raise InputError(
            Message("{--graph} takes one edge list, and no --detach; --extract, --hops and --undirected need it.")
        )
    if request.or_fewer and (graph or detach):
        raise InputError(Message("{--or-fewer} works neither with --graph nor with --detach. Give a lower -k."))
    if out and re.search(r"(?i)\.(xlsx?|ods|parquet|gz|bz2|xz|zst|zip|html?|pdf)$", out):
        raise InputError(
            Message("{--out} {}: the roster cannot be written in that format. End the name in .csv or .json.", out)
        )
    batch = request.reading.batch(inputs, context)
    if detach:
        if not out:
            raise InputError(Message("a detached job needs a place for its result. Give {--out} FILE."))
        from ..batch import jobs

        jobs.submit_roster(batch, request.min_posts, request.k, out)
        return Roster([], None)
    if graph:
        roster = Roster(graph_roster(inputs[0], request.extracting, context, request.k)[2], None)
    else:
        with surveyed(batch, context, request.min_posts, request.k, or_fewer=request.or_fewer) as found:
            roster = Roster(described(found.roster), found.summary)
    if out:
        files.write(out, roster_file_content(out, *roster))
    return roster


def graph_roster(
    path: str, how: GraphOptions, context: Context, k: int, seed: int = 0
) -> tuple["Graph", list[int], list[Influencer]]:
    """The roster as nodes, and as it is shown. A member's support is their out-neighbours."""
    from oimp_core.graphs.extract import check_method, extract, neighbours
    from oimp_core.graphs.graph import read_graph

    check_method(how.extract)
    graph = read_graph(path, undirected=how.undirected, note=lambda remark: context.note(f"{path}: {remark}"))
    nodes = extract(graph, how.extract, k, hops=how.hops, seed=seed)
    covered, roster = np.zeros(graph.nodes, bool), []
    for node, name in zip(nodes, graph.names(nodes), strict=True):
        support = neighbours(graph, node)
        roster.append(Influencer(name, support=len(support), gain=int((~covered[support]).sum())))
        covered[support] = True
    return graph, nodes, roster


@contextmanager
def surveyed(
    batch: BatchRequest, context: Context, min_posts: int, k: int = 0, *, or_fewer: bool = False
) -> Iterator["Survey"]:
    """`jobs.survey` with progress and warnings. With a `k`, the log must be able to fill the roster."""
    with ExitStack() as stack:
        with context.progress("Reading", batch.progress, in_bytes=True):
            from ..batch import jobs

            found = stack.enter_context(jobs.survey(batch, min_posts, k))
        _tell_faults(found.summary, context)
        if k:
            jobs.require_roster(found.summary, min_posts, 1 if or_fewer else k)
        yield found


def are_collected(inputs: Sequence[str]) -> bool:
    """Their authors were chosen by the user, and so all belong on a roster."""
    names = [os.path.basename(entry.path) for given in inputs for entry in files.match(given)]
    return bool(names) and all(collected.PART.fullmatch(name) or name.startswith(".") for name in names)


def fewest_posts(given: int | None, inputs: Sequence[str]) -> int:
    return given or (1 if are_collected(inputs) else 11)


def _tell_faults(summary: Summary, context: Context) -> None:
    for alarm in summary.alarms:
        context.tell(str(alarm), "alarm")
    for count, what, examples in (
        (summary.rejected, "Rejected records", summary.rejects),
        (summary.damaged_files, "Damaged files, read as far as possible", summary.damage),
        (summary.skipped_files, "Skipped files", summary.skipped),
    ):
        if count:
            context.tell(f"{what}: {count:,}")
            for fault in examples[:_SHOWN_FAULTS]:
                context.tell(f"  {fault}")
            if count > _SHOWN_FAULTS:
                context.tell(f"  and {count - _SHOWN_FAULTS:,} more")
    for remark in summary.notes:
        context.note(str(remark))
    if others := {kind: count for kind, count in summary.kinds.items() if kind not in summary.counted}:
        text = "only {} count. The input also has {}. To count those too, give {--count} {}."
        context.note(Message(text, plural(summary.counted), listed(others), ",".join([*summary.counted, *others])))
    if summary.unattributed:
        acts = plural(summary.counted).replace("reposts", "retweets")
        context.note(f"{summary.unattributed:,} {acts} are unattributed: no record names the original's author.")
    if summary.disputed_posts:
        context.note(f"{summary.disputed_posts:,} post ids appear with several authors; each was given to one of them.")
        context.note(
            Message("if each author numbers their own posts, join the two, as in {--columns} post=Post+Author.")
        )
