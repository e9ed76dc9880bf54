"""Pub/Sub through Google's client: the source for the local runner and Flink, and the sink for every runner."""

import time
from typing import Any

from oimp_core.errors import InputError
from oimp_core.live.intake import Intake, log
from oimp_core.live.messages import take_messages
from oimp_core.live.reader import NO_LIMIT
from oimp_core.live.settings import PubSubSource

try:
    from google.api_core import exceptions
    from google.auth.exceptions import GoogleAuthError
    from google.cloud import pubsub_v1
except ImportError:
    raise InputError("Pub/Sub needs oimp's gcp extra. In the checkout, run: pip install '.[gcp]'") from None

_PULL_SECONDS = 2
_MESSAGES_AT_ONCE = 1000
_EMPTY_PULLS = 3  # in a row; one may come back empty though messages wait
_REFUSALS = (exceptions.NotFound, exceptions.PermissionDenied, exceptions.Unauthenticated, GoogleAuthError)


def _refused(what: str, error: Exception) -> InputError:
    return InputError(f"Pub/Sub refuses {what}: {error}. Check its name, and the credentials' roles.")


class PubSubInlet:
    """A message is acknowledged only once it is in the journal."""

    limit_ms = NO_LIMIT

    def __init__(self, source: PubSubSource, intake: Intake) -> None:
        self._subscription, self._intake = source.subscription, intake
        try:
            self._client = pubsub_v1.SubscriberClient()
        except GoogleAuthError as error:
            raise _refused(self._subscription, error) from None
        self._unacknowledged: list[str] = []
        self._empty_since: list[float] = []
        self._drained_at = -float("inf")

    def poll(self, seconds: float) -> None:
        began, began_by_wall = time.monotonic(), time.time()
        received: list[Any] = []
        try:
            request = {"subscription": self._subscription, "max_messages": _MESSAGES_AT_ONCE}
            received = list(self._client.pull(request=request, timeout=_PULL_SECONDS, retry=None).received_messages)
        except exceptions.DeadlineExceeded:
            pass
        except _REFUSALS as error:
            raise _refused(self._subscription, error) from None
        except exceptions.GoogleAPICallError as error:
            log.warning("Pub/Sub does not answer (%s). Trying again.", error)
            time.sleep(1)
            return
        if not received:
            self._empty_since = [*self._empty_since, began][-_EMPTY_PULLS:]
            if len(self._empty_since) == _EMPTY_PULLS:
                self._drained_at = self._empty_since[0]
            time.sleep(max(began + seconds - time.monotonic(), 0))
            return
        messages, self._empty_since = [each.message for each in received], []
        name = self._subscription
        take_messages(
            self._intake, [m.data for m in messages], name, lambda at: f"{name}, message {messages[at].message_id}"
        )
        self._unacknowledged += [each.ack_id for each in received]
        # Delivery is only roughly in order, so this is a guess, for which `grace` gives room.
        oldest = min(message.publish_time.timestamp() for message in messages)
        self._drained_at = max(self._drained_at, began - (began_by_wall - oldest))

    def drained(self, since: float) -> bool:
        return self._drained_at >= since

    def at_rest(self, since: float) -> bool:
        return self.drained(since)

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
