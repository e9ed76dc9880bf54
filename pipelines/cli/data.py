"""Prints the results of the actions that get and check data."""

from collections.abc import Iterator

import msgspec
import typer

from oimp_core.errors import InputError
from oimp_core.formats.times import iso
from oimp_core.logs.summary import Summary, thin_sample
from oimp_core.selection.roster import label, roster_document

from ..actions.collect import Collected, CollectRequest
from ..actions.logs import InfluencersRequest, IngestRequest, Inspection, Roster
from ..actions.synthetic import Dump
from .terminal import say, say_json, say_table, warn

_INTERRUPTED = 130


def show_collections(collections: Iterator[Collected], request: CollectRequest, json: bool) -> None:
    if request.every and json:
        raise InputError("--every needs a time above 0, and cannot print the one document of --json.")
    try:
        for each in collections:
            _show_collection(each, request, json)
            if each.problem and not each.can_go_on:
                raise InputError(each.problem)
            if each.problem:
                warn(f"oimp: {each.problem}", "info")
    except KeyboardInterrupt:
        warn("Stopped. What was collected is kept, and the same command goes on from there.", "info")
        raise typer.Exit(_INTERRUPTED) from None
    raise typer.Exit(1 if each.problem else 0)


def _show_collection(found: Collected, request: CollectRequest, json: bool) -> None:
    if json:
        complete_to = None if found.complete_to_ms is None else iso(found.complete_to_ms)
        cost = None if found.cost is None else float(found.cost)
        return say_json(
            {"accounts": found.accounts, "complete_to": complete_to, "requests": found.requests, "cost": cost}
        )
    say_table(*found.table())
    for line in found.lines:
        say(line)
    if (out := request.out) and any(each.posts for each in found.accounts):
        say(f"The log is in {out}. Next: oimp inspect {out}, or oimp init DIR --history {out} --start TIME")
    elif request.campaign and found.complete_to_ms is not None:
        say(f"Next: oimp run {request.campaign} --until-idle")


def show_inspection(inspection: Inspection, json: bool) -> None:
    summary, min_posts, why_not = inspection
    if json:
        return say_json(_as_document(summary) | {"can_carry_campaign": not why_not, "why_not": why_not})
    _say_counts(summary)
    if summary.activations:
        say("Largest authors")
        rows = [(label(a.author, a.handle), a.posts, a.activations) for a in summary.largest_authors]
        say_table(("author", "posts", "activations"), rows)
        say()
        say("Cascade sizes")
        sizes = [(f"{low:,}-{2 * low - 1:,}" if low > 1 else str(low), n) for low, n in summary.cascade_sizes.items()]
        say_table(("users", "posts"), sizes)
        say()
    if why_not:
        say(f"This cannot carry a campaign: {why_not}")
    else:
        verdict = f"This can carry a campaign: {summary.candidates:,} authors have {min_posts} or more posts. "
        say((verdict + (thin_sample(summary) or "")).strip())


def show_ingested(summary: Summary, request: IngestRequest, json: bool) -> None:
    if request.detach:
        return _say_submitted(request.out, json)
    if json:
        by_author = ("authors", "candidates", "active_candidates", "largest_authors")  # ingest does not group by them
        return say_json({key: value for key, value in _as_document(summary).items() if key not in by_author})
    _say_counts(summary)
    listed = " The rejected records are listed in its folder rejected/." if summary.rejected else ""
    say(f"Wrote {request.out}, which any command takes as INPUT.{listed}")


def show_roster(roster: Roster, request: InfluencersRequest, json: bool) -> None:
    if request.detach:
        return _say_submitted(request.out, json)
    (members, summary), document = roster, roster_document(*roster)
    if json:
        return say_json(document)
    rows = [(label(each.influencer, each.handle), each.posts or "", each.support, each.gain) for each in members]
    say_table(("influencer", "posts" if summary else "", "support", "gain"), rows)
    among = f" of {summary.candidates:,} candidates" if summary else ""
    say(f"These {len(members):,}{among} cover {document['covered']:,} users.")


def show_dump(dump: Dump) -> None:
    written = f"{dump.tweets:,} lines of synthetic tweets ({dump.size / 1e6:,.0f} MB)"
    say(f"Wrote {written} to {dump.folder}. No account in them is real.")


def _as_document(summary: Summary) -> dict[str, object]:
    document = msgspec.structs.asdict(summary)
    for end in ("first", "last"):
        time = document.pop(f"{end}_ms")
        document[f"{end}_time"] = None if time is None else iso(time)
    return document


def _say_counts(summary: Summary) -> None:
    formats = ", ".join(f"{name} ({count:,} records)" for name, count in summary.formats.items())
    say(f"Formats: {formats or 'none'}")
    for taken in summary.columns:
        say(f"Columns of {taken.file}: {', '.join(f'{role}={header}' for role, header in taken.roles.items())}")
    first, last = summary.first_ms, summary.last_ms
    say("Times: none given" if first is None or last is None else f"Times: {iso(first)} to {iso(last)}")
    names = ("files", "posts", "activations", "self_retweets", "unattributed", "notices", "rejected", "damaged_files")
    say_table([name.replace("_", " ") for name in names], [[getattr(summary, name) for name in names]], 0)
    say()


def _say_submitted(out: str | None, json: bool) -> None:
    return say_json({"submitted": True, "out": out}) if json else say(f"The job is submitted, and will write {out}")
