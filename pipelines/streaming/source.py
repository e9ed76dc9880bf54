"""The one endless source of the streaming graph: a splittable DoFn over what a feed gives.

All that a runner checkpoints of it is how many elements it has given. (Beam's `UnboundedSource` would store a pickle
of the source beside that, which a later release might not load.)
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import apache_beam as beam
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker

from oimp_core.campaign.messages import Batch

from ..coders import use_wire_coder

_FINISHED = -1
_BUNDLE_SECONDS = 1

use_wire_coder(Batch)


class Feed(Protocol):
    @property
    def partitions(self) -> int: ...

    def read(self, partition: int, number: int, wait: bool) -> list[Batch] | None:
        """The elements that are ready, starting at `number`, or None after the last.

        With `wait` and nothing ready, it should wait a little: the local runner asks again at once.
        """


@dataclass
class ReadFeed(beam.PTransform):
    """Output: the feed's batches."""

    feed: Feed

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return (
            begin
            | "Start" >> beam.Impulse()
            | "Partitions" >> beam.FlatMap(lambda _, count: range(count), self.feed.partitions).with_output_types(int)
            | "Read" >> beam.ParDo(_ReadFeedFn(self.feed))
        )


class _NextNumber(RestrictionTracker):
    """The restriction is the number of the next element. It can be checkpointed, but not shared out."""

    def __init__(self, number: int) -> None:
        self._number = number

    def current_restriction(self) -> int:
        return self._number

    def try_claim(self, position: int | None) -> bool:
        """None claims all that is left."""
        if self._number == _FINISHED:
            return False
        self._number = _FINISHED if position is None else position + 1
        return True

    def try_split(self, fraction_of_remainder: float) -> tuple[int, int] | None:
        if fraction_of_remainder or self._number == _FINISHED:
            return None
        rest, self._number = self._number, _FINISHED
        return _FINISHED, rest

    def check_done(self) -> None:
        if self._number != _FINISHED:
            raise ValueError(f"elements from {self._number} on were neither read nor deferred")

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=0, remaining=1)

    def is_bounded(self) -> bool:
        return False


class _FromTheStart(beam.RestrictionProvider):
    def initial_restriction(self, element: int) -> int:
        return 0

    def create_tracker(self, restriction: int) -> _NextNumber:
        return _NextNumber(restriction)

    def restriction_coder(self) -> beam.coders.Coder:
        return beam.coders.VarIntCoder()

    def restriction_size(self, element: int, restriction: int) -> int:
        return 1


_PROVIDER = _FromTheStart()


class _ReadFeedFn(beam.DoFn):
    def __init__(self, feed: Feed) -> None:
        self._feed = feed

    @beam.DoFn.unbounded_per_element()
    def process(self, partition: int, tracker: Any = beam.DoFn.RestrictionParam(_PROVIDER)) -> Iterator[Batch]:
        number, wait, end = tracker.current_restriction(), True, time.monotonic() + _BUNDLE_SECONDS
        while number != _FINISHED and (elements := self._feed.read(partition, number, wait)) is not None:
            for element in elements:
                if not tracker.try_claim(number):
                    return
                yield element
                number += 1
            if not elements or time.monotonic() > end:
                tracker.defer_remainder()  # ends the bundle: only then does a cluster pass it on, or checkpoint
                return
            wait = False
        tracker.try_claim(None)
