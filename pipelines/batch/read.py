"""Files to tables of events."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from typing import Any

import apache_beam as beam
import msgspec
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.formats.events import CONTEXT, Parsed, Receipt
from oimp_core.formats.reader import Piece, read_with_progress
from oimp_core.logs import order_history, store, summary
from oimp_core.logs.activations import within, without_users
from oimp_core.logs.summary import Fault, Summary

from ..coders import use_wire_coder
from .child import Child
from .request import BatchRequest

_ELEMENT_BYTES = 12 << 20  # far below Dataflow's 80 MB; a batch of text ids is more, and so is not copied


class Share(msgspec.Struct):
    pieces: list[Piece]


class Events(msgspec.Struct):
    events: pa.Table


use_wire_coder(Share, Events, Receipt, Summary)


class _ParseFn(beam.DoFn):
    def __init__(self, request: BatchRequest, own_process: bool) -> None:
        self._request, self._own_process = request, own_process
        self._read = partial(read_with_progress, options=request.options)
        self._child: Child[Parsed | int] | None = None
        self._bytes, self._records, self._rejects = (
            Metrics.counter("oimp", n) for n in ("bytes", "records", "rejects")
        )

    def start_bundle(self) -> None:
        self._child = Child(self._read) if self._own_process else None

    def finish_bundle(self) -> None:
        """The local runner gives each worker one bundle. The next steps can then have the child's memory."""
        child, self._child = self._child, None
        if child:
            child.close()

    def teardown(self) -> None:
        self.finish_bundle()

    def process(self, numbered: tuple[int, Iterable[Share]]) -> Iterator[Any]:
        tables: list[pa.Table] = []
        size = 0
        for piece in (piece for share in numbered[1] for piece in share.pieces):
            for parsed in (self._child or self._read)(piece):
                if isinstance(parsed, int):
                    self._request.progress.done += parsed
                    self._bytes.inc(parsed)
                    continue
                self._records.inc(sum(parsed.receipt.formats.values()))
                self._rejects.inc(len(parsed.receipt.rejects))
                tables.append(self._cut(parsed.events, parsed.receipt))
                yield TaggedOutput("receipts", parsed.receipt)
                if (size := size + tables[-1].get_total_buffer_size()) >= _ELEMENT_BYTES:
                    yield Events(_joined(tables))
                    tables, size = [], 0
        if any(tables):
            yield Events(_joined(tables))

    def _cut(self, events: pa.Table, receipt: Receipt) -> pa.Table:
        request = self._request
        if len(request.excluded_users):
            events = without_users(events, pa.array(request.excluded_users, pa.int64()))
        if request.since_ms is None and request.until_ms is None:
            return events
        if len(events.filter((pc.field("kind") > CONTEXT) & pc.field("time").is_null())):
            receipt.note("Its records that have no time were left out, since the log is cut by date.")
        return within(events, request.since_ms, request.until_ms)


def _joined(tables: list[pa.Table]) -> pa.Table:
    """An empty table, or one that `oimp ingest` wrote, lacks the columns of orders."""
    return pa.concat_tables(tables, promote_options="default").combine_chunks()


@dataclass
class ReadEvents(beam.PTransform):
    """Output: `events`, tables of events, and `receipts`, which account for every record."""

    shares: list[list[Piece]]
    request: BatchRequest
    own_process: bool = False

    def expand(self, begin: beam.pvalue.PBegin) -> Any:
        numbered = [(number, Share(pieces)) for number, pieces in enumerate(self.shares)]
        parsed = (
            begin
            | "Shares" >> beam.Create(numbered, reshuffle=False).with_output_types(tuple[int, Share])
            | "Deal" >> beam.GroupByKey()  # unlike Reshuffle, it keeps the largest shares first
            | "Parse" >> beam.ParDo(_ParseFn(self.request, self.own_process)).with_outputs("receipts", main="events")
        )
        parsed.events.element_type, parsed.receipts.element_type = Events, Receipt
        return parsed


@dataclass
class CreditOrders(beam.PTransform):
    """Input: events. Output: `events`, in which each order is an activation of a post, and `notes`, as summaries.

    An order may be in any file, and its post in any other, so all the orders and the roster's posts meet on one worker.
    """

    handles: Mapping[str, str]

    def expand(self, events: beam.PCollection) -> Any:
        split = events | "Split" >> beam.FlatMap(_split_orders, self.handles).with_outputs("needed", main="others")
        split.needed.element_type, split.others.element_type = beam.typehints.KV[int, Events], Events
        credited = (
            split.needed
            | "Group" >> beam.GroupByKey()
            | "Credit" >> beam.FlatMap(_credit, self.handles).with_outputs("notes", main="events")
        )
        credited.events.element_type, credited.notes.element_type = Events, Summary
        return (split.others, credited.events) | "Flatten" >> beam.Flatten(), credited.notes


def _split_orders(table: Events, handles: Mapping[str, str]) -> Iterator[Any]:
    needed, others = order_history.for_crediting(table.events, handles)
    yield from [TaggedOutput("needed", (0, Events(needed)))] * bool(len(needed))
    yield from [Events(others)] * bool(len(others))


def _credit(keyed: tuple[int, Iterable[Events]], handles: Mapping[str, str]) -> Iterator[Any]:
    events, notes = order_history.credited(_joined([each.events for each in keyed[1]]), handles)
    yield from [Events(events)] * bool(len(events))
    yield TaggedOutput("notes", Summary(notes=[Fault(order_history.ABOUT_ORDERS, 0, note) for note in notes]))


@dataclass
class AccountForRecords(beam.PTransform):
    """Input: receipts. Output: a `Summary` for each file. Rejects go to `folder`, if there is one."""

    folder: str | None
    strict: bool

    def expand(self, receipts: beam.PCollection) -> beam.PCollection:
        return (
            receipts
            | "KeyByFile" >> beam.Map(lambda receipt: (receipt.file, receipt)).with_output_types(tuple[str, Receipt])
            | "Group" >> beam.GroupByKey()
            | "NumberLines" >> beam.Map(_account, self.folder, self.strict).with_output_types(Summary)
        )


def _account(keyed: tuple[str, Iterable[Receipt]], folder: str | None, strict: bool) -> Summary:
    """A byte range counts lines from its own start. Only here, with all ranges at hand, is their true number known."""
    file, grouped = keyed
    receipts = sorted(grouped, key=lambda receipt: receipt.start)
    parts, faults = [], []
    lines = before = start = 0
    for receipt in receipts:
        if receipt.start != start:
            start, before = receipt.start, lines
        lines += receipt.lines
        parts.append(summary.of_receipt(receipt, before))
        faults += [Fault(file, before + reject.line, reject.reason) for reject in receipt.rejects] + parts[-1].damage
    if faults and strict:
        raise InputError(f"{min(faults)}. Mend the file, or leave out --strict to set such records aside.")
    if faults and folder:
        name = blake2b(file.encode("utf-8", "replace"), digest_size=8).hexdigest()
        files.write(f"{folder}/rejected/part-{name}.jsonl", store.fault_lines(sorted(faults)), durable=True)
    whole = summary.merge(parts)
    whole.alarms = summary.alarms_of(receipts)
    whole.damaged_files = min(whole.damaged_files, 1)
    return whole
