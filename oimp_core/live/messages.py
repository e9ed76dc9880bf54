"""Records that come one to a message, as from Kafka and Pub/Sub."""

from collections.abc import Callable, Sequence

import pyarrow as pa

from ..errors import InputError
from ..formats.events import Parsed, Receipt, Reject, nothing
from ..formats.layouts.from_json import add_lines
from ..formats.layouts.rows import Rows
from ..formats.options import ReadOptions
from ..logs.summary import Fault
from .intake import Intake


def parse_messages(values: Sequence[bytes], source: str, options: ReadOptions) -> Parsed:
    """A reject's line is its message's place in `values`. No message can raise: it would do so again on every retry."""
    rows = Rows(Receipt(source), options)
    add_lines(values, range(len(values)), rows)
    try:
        return rows.flush()
    except InputError as error:
        if len(values) == 1:
            return nothing(Receipt(source, rejects=[Reject(0, str(error).partition(": ")[2])]))
    middle = len(values) // 2
    first, second = (parse_messages(half, source, options) for half in (values[:middle], values[middle:]))
    first.receipt.rejects += [Reject(middle + reject.line, reject.reason) for reject in second.receipt.rejects]
    first.receipt.notices += second.receipt.notices
    for format, count in second.receipt.formats.items():
        first.receipt.count(format, count)
    return Parsed(pa.concat_tables([first.events, second.events]), first.receipt)


def take_messages(intake: Intake, values: Sequence[bytes], source: str, place: Callable[[int], str]) -> None:
    parsed = parse_messages(values, source, intake.sieve.options)
    intake.take(parsed.events)
    intake.account(parsed.receipt, [Fault(place(reject.line), 0, reject.reason) for reject in parsed.receipt.rejects])
