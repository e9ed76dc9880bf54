"""What only the whole input can show: which kinds count, which names are handles, and whether it contradicts itself."""

import msgspec
import pyarrow as pa

from ..errors import InputError, Message
from ..formats.events import NeedsOption, Question
from ..formats.kinds import by_default, listed, only_counted, plural
from ..formats.layouts.doubts import is_mostly_disputed
from ..formats.layouts.keys import as_handles
from ..formats.options import ReadOptions
from .summary import Fault, Summary


def kinds_to_count(records: Summary, options: ReadOptions) -> tuple[str, ...]:
    is_given_up = options.count_is_a_wish and records.kinds.keys().isdisjoint(options.count)
    return options.count if options.count and not is_given_up else by_default(records.kinds)


def as_counted(events: pa.Table, records: Summary, options: ReadOptions) -> pa.Table:
    """`records` sums up all the receipts of the input."""
    for role in {*records.handles} & {*records.spelt} if options.rules >= 3 else ():
        events = as_handles(events, role)
    return only_counted(events, kinds_to_count(records, options))


def unused_columns(summary: Summary, options: ReadOptions) -> str | None:
    unused = [f"{role}={name}" for role, name in options.columns.items() if role not in summary.named]
    return f"no file has a column for {', '.join(unused)}" if unused and summary.records else None


def concluded(summary: Summary, options: ReadOptions) -> Summary:
    """Raises if no answer from this input could be trusted."""
    counted, alarms = kinds_to_count(summary, options), summary.alarms
    require_records(summary)
    if unused := unused_columns(summary, options):
        if summary.columns and options.columns.keys() - summary.named - {"text", "hashtags", "handle", "published"}:
            taken = summary.columns[0]
            roles = ",".join(f"{role}={header}" for role, header in taken.roles.items())
            raise InputError(
                Message(
                    "{--columns}: {}. Without that, {} is read as {}. Mend it, or leave it out.",
                    unused,
                    taken.file,
                    roles,
                )
            )
        alarms = [Fault("--columns", 0, f"not all of it was used, since {unused}"), *alarms]
    if summary.kinds and summary.kinds.keys().isdisjoint(counted):
        lacking = f"the input has no {plural(counted or ['repost'])}, but {listed(summary.kinds)}"
        raise InputError(Message("{}. Say what counts, as in {--count} {}.", lacking, ",".join(summary.kinds)))
    if is_mostly_disputed(summary.disputed_posts, summary.disputable_posts, summary.posts):
        doubt = (
            f"{summary.disputed_posts:,} of its {summary.posts:,} posts have several authors. Either author and "
            "user are the other way round, or some files name accounts by id and others by handle, or a post's id is "
            "unique only within its author. In that case, join the two, as in post=Post+Author"
        )
        raise NeedsOption.asking(Question("the input", doubt))
    return msgspec.structs.replace(
        summary,
        counted=list(counted),
        rules=options.rules,
        alarms=alarms,
        questions=summary.questions * options.shows_samples,
    )


def require_records(summary: Summary) -> None:
    question = next((each for each in summary.questions if each.is_about_data), None)
    is_of_tables_alone = not summary.formats.keys() - {"table"}
    if question and not summary.activations and (not summary.usable or is_of_tables_alone):
        raise NeedsOption.asking(question)
    if not (summary.usable or summary.notices) and (faults := summary.rejects + summary.damage + summary.skipped):
        raise InputError(f"no record of the input could be read. The first fault is in {faults[0]}.")
