"""Pub/Sub through Google's client: the source for the local runner and Flink, and the sink for every runner."""

import os
import threading
import time
from collections import deque
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from oimp_core.config.endpoints import PubSub
from oimp_core.errors import InputError, log, needs_extra
from oimp_core.formats.times import parse_duration
from oimp_core.intake.batches import BatchBuilder
from oimp_core.intake.filter import options_for
from oimp_core.intake.source import BUSY, IDLE, SOON, SourceReader, in_background
from oimp_core.sources.messages import faults_of, parse_messages

try:
    import grpc
    from google.api_core import exceptions
    from google.api_core.retry import Retry
    from google.auth.exceptions import GoogleAuthError
    from google.pubsub_v1 import PublisherClient, SubscriberClient
except ImportError:
    raise needs_extra("Pub/Sub", "gcp") from None

_CONNECT_SECONDS = 15  # for the first answer
_REQUEST_SECONDS = 10
_RETRY_SECONDS = 1
_SKEW_SECONDS = 5  # between our clock and the service's
_MESSAGES_AT_ONCE = 1000
_FAILURES = (exceptions.GoogleAPICallError, GoogleAuthError)
_PASSING = (exceptions.ServerError, exceptions.TooManyRequests, exceptions.Aborted, exceptions.Cancelled)


class _Connection:
    """A client for one topic or subscription. An outage is waited out, but only once the service has answered."""

    def __init__(self, kind: Any, name: str) -> None:
        self._name, self._give_up_at = name, time.monotonic() + _CONNECT_SECONDS
        self.has_answered = self.is_failing = False
        self._service, transport = "Pub/Sub", None
        if emulator := os.environ.get("PUBSUB_EMULATOR_HOST"):
            # The client's own channel to an emulator refuses a pull of over 4 MB.
            channel = grpc.insecure_channel(emulator, [("grpc.max_receive_message_length", -1)])
            self._service, transport = f"Pub/Sub at {emulator}", kind.get_transport_class("grpc")(channel=channel)
        try:
            self.client = kind(transport=transport)
        except GoogleAuthError as error:
            raise self._refusal(error) from None

    def note_answer(self) -> None:
        if self.is_failing:
            log.warning("%s answers for %s now.", self._service, self._name)
        self.has_answered, self.is_failing = True, False

    def note_failure(self, error: Exception) -> None:
        """Raises, unless it is worth trying again."""
        if not isinstance(error, _PASSING):
            raise self._refusal(error) from None
        silence = f"{self._service} does not answer for {self._name} ({_cause(error)})."
        if not self.has_answered and time.monotonic() > self._give_up_at:
            raise InputError(f"{silence} Check the network and the credentials.") from None
        if not self.is_failing:
            log.warning("%s Trying again.", silence)
        self.is_failing = True

    def _refusal(self, error: Exception) -> InputError:
        return InputError(
            f"{self._service} refuses {self._name} ({_cause(error)}). Check its name, and the credentials' roles."
        )


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {getattr(error, 'message', error)}"


class SubscriptionSource(SourceReader):
    """A message is acknowledged only once it is in the journal.

    The service never says that a backlog is read: a pull may be empty, or bring only new messages, while old ones wait.
    So a moment counts as drained only when pulls have been answered for all of `settle` without one from before it.
    """

    def __init__(self, source: PubSub, builder: BatchBuilder) -> None:
        self._subscription, self._builder = source.subscription, builder
        self._connection = _Connection(SubscriberClient, source.subscription)
        self._client = self._connection.client
        self._unacknowledged: list[str] = []
        self._acknowledging: list[Future[None]] = []
        self._settle_seconds = parse_duration(source.settle, "settle") / 1000
        self._pull: Future[list[Any]] | None = None
        self._pull_at = self._answering_since = self._answered_at = time.monotonic()
        self._watched_to = -float("inf")  # when the last pull that got an answer was sent
        self._arrivals = deque[tuple[float, float]]()  # when a pull came, and when its oldest message was published

    def poll(self) -> float:
        if not self._pull and time.monotonic() >= self._pull_at:
            self._pull_at, self._pull = time.monotonic(), in_background(self._pulled)
        if not (self._pull and self._pull.done()):
            return SOON if time.monotonic() < self._answered_at + IDLE else IDLE
        pull, self._pull, now = self._pull, None, time.monotonic()
        try:
            received = pull.result()
        except _FAILURES as error:
            self._connection.note_failure(error)
            self._pull_at = self._answering_since = now + _RETRY_SECONDS
            return IDLE
        self._connection.note_answer()
        self._watched_to, self._answered_at, self._pull_at = self._pull_at, now, now + (0 if received else IDLE)
        if received:
            self._take(received, now)
        while self._arrivals and self._arrivals[0][0] < self._watched_to - self._settle_seconds:
            self._arrivals.popleft()
        return BUSY if received else IDLE

    def drained(self, since: float) -> bool:
        is_watched = self._watched_to - max(since, self._answering_since) >= self._settle_seconds
        return is_watched and all(published > since + _SKEW_SECONDS for _, published in self._arrivals)

    def acknowledge(self) -> None:
        ids, self._unacknowledged = self._unacknowledged, []
        self._acknowledging = [each for each in self._acknowledging if not each.done()]
        if ids:
            self._acknowledging.append(in_background(lambda: self._acknowledge(ids)))

    def close(self) -> None:
        wait(self._acknowledging, 0 if self._connection.is_failing else _REQUEST_SECONDS)
        self._client.transport.close()

    def _pulled(self) -> list[Any]:
        deadline = 0 if self._connection.has_answered else self._ack_deadline()
        if deadline and deadline >= self._settle_seconds:
            log.warning(
                "%s repeats a message only after %d seconds, so those of a job that was killed may miss their round. "
                "Set settle in campaign.toml to more than that.",
                self._subscription,
                deadline,
            )
        request = {"subscription": self._subscription, "max_messages": _MESSAGES_AT_ONCE}
        try:
            return list(self._client.pull(request=request, timeout=_REQUEST_SECONDS, retry=None).received_messages)
        except exceptions.DeadlineExceeded:
            # A pull on an empty subscription often ends so, but so does one that never arrived. Then this fails too.
            self._ack_deadline()
            return []

    def _ack_deadline(self) -> int:
        """In seconds, or 0 if the service will not tell. Raises if it does not answer."""
        with suppress(exceptions.ClientError):
            found = self._client.get_subscription(subscription=self._subscription, timeout=_REQUEST_SECONDS, retry=None)
            return int(found.ack_deadline_seconds)
        return 0

    def _acknowledge(self, ids: list[str]) -> None:
        try:
            for start in range(0, len(ids), _MESSAGES_AT_ONCE):
                request = {"subscription": self._subscription, "ack_ids": ids[start : start + _MESSAGES_AT_ONCE]}
                self._client.acknowledge(request, timeout=_REQUEST_SECONDS, retry=Retry(timeout=_REQUEST_SECONDS))
        except exceptions.GoogleAPIError as error:
            log.warning("Pub/Sub took no acknowledgement (%s). It will repeat those messages, which is safe.", error)

    def _take(self, received: list[Any], now: float) -> None:
        self._builder.config.refresh()
        messages, name = [each.message for each in received], self._subscription
        parsed = parse_messages([each.data for each in messages], name, options_for([self._builder.filter]))
        self._builder.take_parsed(parsed, faults_of(parsed, lambda at: f"{name}, message {messages[at].message_id}"))
        self._unacknowledged += [each.ack_id for each in received]
        age = time.time() - min(message.publish_time.timestamp() for message in messages)
        self._arrivals.append((now, time.monotonic() - age))


class PubSubPublisher:
    def __init__(self, topic: str, stop: threading.Event) -> None:
        self._topic, self._stop, self._connection = topic, stop, _Connection(PublisherClient, topic)

    def holds(self, id: str) -> bool:
        """A topic cannot be read back. Subscribers drop a repeat by its `id` attribute."""
        return False

    def publish(self, id: str, content: bytes) -> None:
        """Returns when the service has it."""
        request = {"topic": self._topic, "messages": [{"data": content, "attributes": {"id": id}}]}
        while True:
            try:
                self._connection.client.publish(request, timeout=_REQUEST_SECONDS, retry=None)
                return self._connection.note_answer()
            except _FAILURES as error:
                self._connection.note_failure(error)
            if self._stop.wait(_RETRY_SECONDS):
                raise KeyboardInterrupt
