"""Pub/Sub through Google's client: the source for the local runner and Flink, and the sink for every runner."""

import time
from collections import deque
from concurrent.futures import Future
from typing import Any

from oimp_core.config.endpoints import PubSub
from oimp_core.errors import InputError, log
from oimp_core.formats.times import parse_duration
from oimp_core.intake.batches import BatchBuilder
from oimp_core.intake.filter import options_for
from oimp_core.intake.source import BUSY, IDLE, SOON, SourceReader, in_background
from oimp_core.sources.messages import faults_of, parse_messages

try:
    from google.api_core import exceptions
    from google.auth.exceptions import GoogleAuthError
    from google.cloud import pubsub_v1
except ImportError:
    raise InputError("Pub/Sub needs oimp's gcp extra. In the checkout, run: pip install '.[gcp]'") from None

_PULL_SECONDS = 10
_SKEW_SECONDS = 5  # between our clock and the service's
_MESSAGES_AT_ONCE = 1000
_REFUSALS = (exceptions.NotFound, exceptions.PermissionDenied, exceptions.Unauthenticated, GoogleAuthError)


def _refused(what: str, error: Exception) -> InputError:
    return InputError(f"Pub/Sub refuses {what}: {error}. Check its name, and the credentials' roles.")


class SubscriptionSource(SourceReader):
    """A message is acknowledged only once it is in the journal.

    The service never says that a backlog is read: a pull may be empty, or bring only new messages, while old ones wait.
    So a moment counts as drained only when pulls have been answered for all of `settle` without one from before it.
    """

    def __init__(self, source: PubSub, builder: BatchBuilder) -> None:
        self._subscription, self._builder = source.subscription, builder
        try:
            self._client = pubsub_v1.SubscriberClient()
        except GoogleAuthError as error:
            raise _refused(self._subscription, error) from None
        self._unacknowledged: list[str] = []
        self._settle_seconds = parse_duration(source.settle, "settle") / 1000
        self._pull: Future[list[Any]] | None = None
        self._pull_at = self._answering_since = self._answered_at = time.monotonic()
        self._arrivals = deque[tuple[float, float]]()  # when a pull came, and when its oldest message was published

    def poll(self) -> float:
        if not self._pull and time.monotonic() >= self._pull_at:
            self._pull = in_background(self._pulled)
        if not (self._pull and self._pull.done()):
            return SOON if time.monotonic() < self._answered_at + IDLE else IDLE
        pull, self._pull, now = self._pull, None, time.monotonic()
        try:
            received = pull.result()
        except _REFUSALS as error:
            raise _refused(self._subscription, error) from None
        except exceptions.GoogleAPICallError as error:
            if not isinstance(error, exceptions.DeadlineExceeded):
                log.warning("Pub/Sub does not answer (%s). Trying again.", error)
                self._pull_at = self._answering_since = now + 1
                return IDLE
            received = []  # which is how a pull on an empty subscription often ends
        self._answered_at, self._pull_at = now, now + (0 if received else IDLE)
        if received:
            self._take(received, now)
        while self._arrivals and self._arrivals[0][0] < now - self._settle_seconds:
            self._arrivals.popleft()
        return BUSY if received else IDLE

    def drained(self, since: float) -> bool:
        is_watched = self._answered_at - max(since, self._answering_since) >= self._settle_seconds
        return is_watched and all(published > since + _SKEW_SECONDS for _, published in self._arrivals)

    def acknowledge(self) -> None:
        ids, self._unacknowledged = self._unacknowledged, []
        for start in range(0, len(ids), _MESSAGES_AT_ONCE):
            try:
                request = {"subscription": self._subscription, "ack_ids": ids[start : start + _MESSAGES_AT_ONCE]}
                self._client.acknowledge(request=request)
            except exceptions.GoogleAPIError as error:
                log.warning(
                    "Pub/Sub took no acknowledgement (%s). It will repeat those messages, which is safe.", error
                )

    def close(self) -> None:
        self._client.close()

    def _pulled(self) -> list[Any]:
        request = {"subscription": self._subscription, "max_messages": _MESSAGES_AT_ONCE}
        return list(self._client.pull(request=request, timeout=_PULL_SECONDS, retry=None).received_messages)

    def _take(self, received: list[Any], now: float) -> None:
        self._builder.config.refresh()
        messages, name = [each.message for each in received], self._subscription
        parsed = parse_messages([each.data for each in messages], name, options_for([self._builder.filter]))
        self._builder.take_parsed(parsed, faults_of(parsed, lambda at: f"{name}, message {messages[at].message_id}"))
        self._unacknowledged += [each.ack_id for each in received]
        age = time.time() - min(message.publish_time.timestamp() for message in messages)
        self._arrivals.append((now, time.monotonic() - age))


class PubSubPublisher:
    def __init__(self, topic: str) -> None:
        self._topic = topic
        try:
            self._client = pubsub_v1.PublisherClient()
        except GoogleAuthError as error:
            raise _refused(topic, error) from None

    def holds(self, id: str) -> bool:
        """A topic cannot be read back. Subscribers drop a repeat by its `id` attribute."""
        return False

    def publish(self, id: str, content: bytes) -> None:
        try:
            self._client.publish(self._topic, content, id=id).result()
        except _REFUSALS as error:
            raise _refused(self._topic, error) from None
