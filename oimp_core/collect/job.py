"""One collection, into a folder or for a campaign."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial

import msgspec

from .. import files
from ..errors import InputError, Message, excerpt
from ..formats.names import plain_handle
from ..ids import key_of
from ..logs import pseudonyms
from ..selection.roster_file import Excluded
from ..store.campaign import CampaignStore
from ..store.undo import undone_exports
from .bluesky import Bluesky
from .client import Client, service_at
from .collector import Collector
from .logbook import Delivered, Line, Logbook, Mark, PostLine, alone, lines_of
from .mastodon import Mastodon
from .meter import CostMeter
from .network import Network, Period, Reposter
from .x import X

NETWORKS = ("bluesky", "mastodon", "x")


@dataclass
class CollectJob:
    network: str
    service: str | None
    meter: CostMeter | None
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
            raise InputError(Message("X charges for each post and each reposter. Give {--max-cost}, in dollars."))
        self.service = self.service and service_at(self.service)

    @contextmanager
    def collector(self, folder: str, period: Period, excluded: Excluded | None = None) -> Iterator[Collector]:
        """`excluded` is given for a campaign. With pseudonyms, those users are dropped here, before hashing."""
        key = pseudonyms.fingerprint() if self.pseudonymize else None
        with closing(Client(self.tell, public_only=self.public_only, service=self.service)) as client:
            network = self._open(client)
            with alone(folder):
                collector = Collector(network, Logbook(folder, self.network, key), period, self.tell)
                collector.is_for_campaign = excluded is not None
                if self.pseudonymize:
                    without = excluded or Excluded.of(())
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


def deliver(store: CampaignStore, logbook: Logbook, complete_to_ms: int, members: Mapping[str, str]) -> None:
    """Write the new lines to the inbox as one file, with the `Mark` last, so no round closes on partial data.

    `members` maps account ids to their names on the roster. Posts that `oimp undo` took out are delivered again.
    """
    undone = {
        name: path
        for name, path in undone_exports(store).items()
        if re.search(r"/collected-[\w.-]+\.jsonl$", name) and name not in logbook.redelivered
    }
    lines: list[Line] = [line for path in undone.values() for line in lines_of(path) if isinstance(line, PostLine)]
    lines += [_as_member(line, members) for line in logbook.undelivered]
    lines.append(Mark(campaign=store.settings.name, complete_to_ms=complete_to_ms))
    path = f"{store.inbox}/collected-{logbook.parts:06}-{complete_to_ms // 1000}.jsonl"
    while not files.write(path, logbook.as_file(lines), replace=False, durable=True):
        path = f"{path.removesuffix('.jsonl')}-again.jsonl"
    logbook.add(Delivered(undone=list(undone)))


def _as_member(line: PostLine, members: Mapping[str, str]) -> PostLine:
    """Use the roster's name as the author if it is a link or an old handle, which the campaign could not match."""
    member = members.get(line.author, line.author)
    if member == line.author or plain_handle(member) == plain_handle(line.handle or ""):
        return line
    return msgspec.structs.replace(
        line, author=member, users={id: name for id, name in line.users.items() if id != line.author}
    )
