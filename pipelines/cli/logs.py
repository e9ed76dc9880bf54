"""The commands that read logs: inspect and ingest."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated

import msgspec
from typer import Option

from oimp_core import files
from oimp_core.formats.layouts import collected
from oimp_core.formats.times import iso
from oimp_core.logs.summary import Summary, obstacle, thin_sample
from oimp_core.selection.roster import label

from ..batch.request import Request
from .options import AsJson, Detach, Inputs, MaybeMinPosts, Out, Reading
from .terminal import reading_progress, say, say_json, say_next, say_table, warn_of_faults

if TYPE_CHECKING:
    from ..batch.jobs import Survey


@contextmanager
def surveyed(request: Request, min_posts: int, k: int = 0, *, or_fewer: bool = False) -> Iterator["Survey"]:
    """`jobs.survey` with progress and warnings. With a `k`, the log must be able to fill the roster."""
    with ExitStack() as stack:
        with reading_progress():
            from ..batch import jobs

            found = stack.enter_context(jobs.survey(request, min_posts, k))
        warn_of_faults(found.summary)
        if k:
            jobs.require_roster(found.summary, min_posts, 1 if or_fewer else k)
        yield found


def are_collected(inputs: Sequence[str]) -> bool:
    """Their authors were chosen by the user, and so all belong on a roster."""
    names = [os.path.basename(entry.path) for given in inputs for entry in files.match(given)]
    return bool(names) and all(collected.PART.fullmatch(name) or name.startswith(".") for name in names)


def fewest_posts(given: int | None, *, is_collected: bool) -> int:
    return given or (1 if is_collected else 11)


def inspect(inputs: Inputs, *, min_posts: MaybeMinPosts = None, json: AsJson = False, reading: Reading) -> None:
    """Say what is in the logs, and whether they can carry a campaign."""
    min_posts = fewest_posts(min_posts, is_collected=are_collected(inputs))
    with surveyed(reading.request(inputs), min_posts) as found:
        summary = found.summary
    why_not = obstacle(summary, min_posts)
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


def ingest(
    inputs: Inputs,
    *,
    out: Out,
    pseudonymize: Annotated[
        bool, Option("--pseudonymize", help="Hash retweeters' ids, keyed by $OIMP_PSEUDONYM_KEY.")
    ] = False,
    json: AsJson = False,
    detach: Detach = False,
    reading: Reading,
) -> None:
    """Write the logs' posts and activations as Parquet, with the rejected records beside them."""
    request = reading.request(inputs)
    with reading_progress():
        from ..batch import jobs

        summary = jobs.ingest(request, out, pseudonymize=pseudonymize, detach=detach)
    if detach:
        return say_submitted(out, json)
    warn_of_faults(summary)
    if json:
        by_author = ("authors", "candidates", "active_candidates", "largest_authors")  # ingest does not group by them
        return say_json({key: value for key, value in _as_document(summary).items() if key not in by_author})
    _say_counts(summary)
    listed = " The rejected records are listed in its folder rejected/." if summary.rejected else ""
    say_next(f"Wrote {out}, which any command takes as INPUT.{listed}")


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


def say_submitted(out: str, json: bool) -> None:
    return say_json({"submitted": True, "out": out}) if json else say(f"The job is submitted, and will write {out}")
