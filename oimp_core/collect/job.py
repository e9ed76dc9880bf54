"""One collection, into a folder or for a campaign."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial

from ..errors import InputError, excerpt
from ..formats.names import plain_handle
from ..ids import key_of
from ..live.brief import Brief
from ..logs import pseudonyms
from ..selection.roster_file import Excluded
from .bluesky import Bluesky
from .client import Client, service_at
from .collector import Collector
from .logbook import Logbook, alone
from .mastodon import Mastodon
from .network import Network, Period, Reposter
from .x import Meter, X

NETWORKS = ("bluesky", "mastodon", "x")


@dataclass
class Job:
    network: str
    service: str | None
    meter: Meter | None
    pseudonymize: bool
    tell: Callable[[str], None]
    public_only: bool = False
    requests: int = 0

    def __post_init__(self) -> None:
        if self.network not in NETWORKS:
            raise InputError(
                f"{excerpt(self.network)} is not a known network. Begin with one of: {', '.join(NETWORKS)}."
            )
        if self.network == "x" and not self.meter:
            raise InputError("X charges for each post and each reposter. Give --max-cost, in dollars.")
        self.service = self.service and service_at(self.service)

    @contextmanager
    def collector(self, folder: str, period: Period, brief: Brief | None = None) -> Iterator[Collector]:
        """`brief` is given for a campaign. With pseudonyms, its excluded users are dropped here, before hashing."""
        key = pseudonyms.fingerprint() if self.pseudonymize else None
        with closing(Client(self.tell, public_only=self.public_only, service=self.service)) as client:
            network = self._open(client)
            with alone(folder):
                collector = Collector(network, Logbook(folder, self.network, key), period, self.tell)
                collector.is_for_campaign = brief is not None
                if self.pseudonymize:
                    without = brief.excluded if brief else Excluded.of(())
                    collector.name_user = partial(_pseudonym, set(without.keys), without.handles)
                try:
                    yield collector
                finally:
                    self.requests = client.requests

    def _open(self, client: Client) -> Network:
        if self.network == "x" and self.meter:
            return X(client, self.service, self.meter)
        return (Bluesky if self.network == "bluesky" else Mastodon)(client, self.service)


def _pseudonym(excluded: set[int], handles: frozenset[str], user: Reposter, author: str) -> Reposter | None:
    """The reposter under a pseudonym, or None if excluded. An author who reposts their own post keeps their id."""
    id, handle = user
    if id == author:
        return user
    if key_of(id) in excluded or plain_handle(handle or "") in handles:
        return None
    return str(pseudonyms.pseudonyms_of([key_of(id)])[0]), None
