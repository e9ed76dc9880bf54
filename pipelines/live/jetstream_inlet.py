"""Jetstream as a source. Campaigns that stand at the same place share a connection and a parse."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from oimp_core.formats.events import Receipt, Reject
from oimp_core.formats.times import iso
from oimp_core.live.inlet import BUSY, IDLE, NO_LIMIT
from oimp_core.live.intake import Intake
from oimp_core.live.jetstream_address import Address
from oimp_core.live.jetstream_cursor import KEY, Cursor, Gap, Place, cursor_in
from oimp_core.live.jetstream_frames import Frame
from oimp_core.live.messages import faults_of, parse_messages
from oimp_core.live.sieve import Sieve, Sifted, options_for, sift_for_all
from oimp_core.logs.summary import Fault

from .jetstream import BLOCKS_AHEAD, Block, Follower

_DISORDER_US = 1_000_000  # by which a frame may lie behind an earlier one


class _Share(NamedTuple):
    sieve: Sieve
    sifted: Sifted
    receipt: Receipt
    faults: list[Fault]


def _shares(host: str, frames: Sequence[Frame], after_us: int, sieves: Sequence[Sieve]) -> list[_Share]:
    def place(at: int) -> str:
        if (frame := frames[at]).seq is not None:
            return f"{host}, seq {frame.seq}"
        if frame.time_us is not None:
            return f"{host}, time_us {frame.time_us}"
        before = next((time_us for back in range(at, -1, -1) if (time_us := frames[back].time_us)), after_us)
        return f"{host}, the frame after {iso(before // 1000)}"

    parsed = parse_messages([frame.content for frame in frames], host, options_for(sieves))
    faults, sifted = faults_of(parsed, place), sift_for_all(parsed.events, sieves)
    return [_Share(sieve, each, parsed.receipt, faults) for sieve, each in zip(sieves, sifted, strict=True)]


class _Party:
    """The campaigns on one connection."""

    def __init__(self, follower: Follower, place: Place) -> None:
        self.follower = follower
        self.place = place  # after the last block that was handed out
        self.members: list[JetstreamInlet] = []


class Relay:
    """A job's connections to one address."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._parties: dict[JetstreamInlet, _Party] = {}
        self._has_answered = threading.Event()

    def join(self, inlet: "JetstreamInlet") -> None:
        alike = (each for each in self._parties.values() if each.place.is_at(inlet.place))
        party = next((each for each in alike if not each.follower.has_given_up), None)
        self._seat(inlet, party or _Party(Follower(self.address, inlet.place, self._has_answered), inlet.place))

    def leave(self, inlet: "JetstreamInlet") -> None:
        inlet.waiting.clear()
        inlet.is_ahead = False
        if party := self._parties.pop(inlet, None):
            party.members.remove(inlet)
            if not party.members:
                party.follower.close()

    def fetch(self, inlet: "JetstreamInlet") -> None:
        """Hands the next block, if there is one, to all of that inlet's party."""
        if inlet not in self._parties:
            self.join(inlet)
        self._merge(self._parties[inlet])
        party = self._parties[inlet]
        if not (block := party.follower.take()):
            return
        party.place = block.place
        for idler in [each for each in party.members if len(each.waiting) >= BLOCKS_AHEAD]:
            self.leave(idler)  # it will go on from its own place
        shares: dict[JetstreamInlet, _Share] = {}
        readers = [each for each in party.members if block.frames and not each.is_ahead]
        for each in readers:
            each.intake.brief.refresh()
        while readers:
            alike = [each for each in readers if each.intake.sieve.options == readers[0].intake.sieve.options]
            readers = [each for each in readers if each not in alike]
            sieves = [each.intake.sieve for each in alike]
            shares |= zip(alike, _shares(self.address.host, block.frames, block.after_us, sieves), strict=True)
        for each in party.members:
            each.waiting.append((block, shares.get(each)))

    def _merge(self, party: _Party) -> None:
        """Moves a party onto a connection that is just behind it. Its members then skip the frames they have had."""
        if any(each.waiting or each.is_ahead for each in party.members):
            return
        for other in dict.fromkeys(self._parties.values()):
            if other is not party and party.place.has_just_passed(other.place) and not other.follower.has_given_up:
                for each in list(party.members):
                    self.leave(each)
                    self._seat(each, other)
                    each.is_ahead = not party.place.is_at(other.place)
                return

    def _seat(self, inlet: "JetstreamInlet", party: _Party) -> None:
        self._parties[inlet] = party
        party.members.append(inlet)


class JetstreamInlet:
    def __init__(self, relay: Relay, intake: Intake) -> None:
        self._relay, self.intake = relay, intake
        self._cursor = cursor_in(intake.state.cursors) or Cursor(Place.at_start(intake.schedule.start_ms))
        intake.state.cursors[KEY] = self._cursor
        self.waiting: deque[tuple[Block, _Share | None]] = deque()
        self.is_ahead = False  # of its party
        self._complete_us = self._skew_us = 0
        self._quiet_at = -float("inf")
        self.limit_ms = 0
        relay.join(self)

    @property
    def place(self) -> Place:
        return self._cursor.place

    def poll(self) -> float:
        if not self.waiting:
            self._relay.fetch(self)
        if not self.waiting:
            return IDLE / 2
        block, share = self.waiting.popleft()
        frames = self._own_frames(block) if self.is_ahead else block.frames
        if frames is not None:
            self._take(block, frames, share)
        return BUSY

    def drained(self, since: float) -> bool:
        """The stream runs in order of time, so only a round that the user closes need wait for the present."""
        return not self.intake.close_is_pending or self.at_rest(since)

    def at_rest(self, since: float) -> bool:
        since_us = (time.time() - (time.monotonic() - since)) * 1e6 + self._skew_us
        return self._quiet_at >= since or self._complete_us >= since_us

    def acknowledge(self) -> None:
        pass

    def close(self) -> None:
        self._relay.leave(self)

    def _own_frames(self, block: Block) -> list[Frame] | None:
        """The block's frames after this campaign's last one, or None while the party has not reached that frame."""
        digests = [frame.digest for frame in block.frames]
        if self.place.last in digests and not block.gap:
            self.is_ahead = False
            return block.frames[digests.index(self.place.last) + 1 :]
        if block.gap or block.quiet_at or block.place.floor_us > self.place.time_us:
            self._relay.leave(self)  # that frame is not coming
        return None

    def _take(self, block: Block, frames: list[Frame], share: _Share | None) -> None:
        intake, host = self.intake, self._relay.address.host
        if frames:
            if not share or share.sieve is not intake.sieve:
                share = _shares(host, frames, self.place.time_us, [intake.sieve])[0]
            intake.take(share.sifted)
            intake.account(share.receipt, share.faults)
        if block.fault:
            intake.account(Receipt(host, rejects=[Reject(0, block.fault.reason)]), [block.fault])
        if block.gap:
            self._note(block.gap)
        self._cursor.place, self._skew_us = block.place, block.skew_us
        self._complete_us = max(self._complete_us, block.read_to_us - _DISORDER_US)
        self._quiet_at = block.quiet_at or self._quiet_at
        self.limit_ms = NO_LIMIT if block.quiet_at else self._complete_us // 1000

    def _note(self, gap: Gap) -> None:
        """A gap's end may be learned later than its start."""
        others = [each for each in self._cursor.gaps if each.from_us != gap.from_us]
        if len(others) == len(self._cursor.gaps):
            self.intake.warn(str(gap))
        self._cursor.gaps = [*others, gap]
