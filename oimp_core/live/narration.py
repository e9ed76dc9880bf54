"""A campaign's steps and records, in plain words."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec

from .. import money
from ..campaign.folder import RecordFolder
from ..campaign.records import Amendment, Booking, Change, Decision, Outcome, Record
from ..errors import counted, people
from ..selection.roster import label
from .changes import read_changes
from .clock import Clock
from .intake import IntakeState
from .journal import Journal
from .position import Position, in_order
from .settings import Settings
from .status import handles_of
from .step_log import read_steps

_FILES_NAMED = 5


class Entry(msgspec.Struct):
    """One step."""

    number: int  # 0 for the start, which cannot be undone
    time: str | None
    lines: list[str]


@dataclass
class Narrator:
    handles: dict[str, str]
    currency: str | None
    shows_money: bool

    @classmethod
    def of(cls, folder: str, settings: Settings, position: Position) -> "Narrator":
        return cls(handles_of(folder, settings), settings.currency, position.has_fees)

    def name(self, influencer: str) -> str:
        return label(influencer, self.handles.get(influencer))

    def amount(self, amount: float) -> str:
        return money.shown(amount, self.currency)

    def booking(self, booking: Booking) -> str:
        return self.name(booking.influencer) + (f" at {self.amount(booking.fee)}" if self.shows_money else "")

    def change(self, change: Change) -> str:
        who = self.name(change.influencer)
        if change.action == "close":
            return f"close round {change.round}"
        if change.action == "set":
            parts = [f"the budget to {self.amount(change.budget)}"] if change.budget else []
            parts += [f"the length to {change.rounds:,} rounds"] if change.rounds else []
            parts += [f"the fee of {who} to {self.amount(change.fee)}"] if change.fee else []
            return f"set {' and '.join(parts)}"
        fee = f" at {self.amount(change.fee)}" if change.fee else ""
        when = "for" if change.action in ("decline", "book") else "from"
        return f"{change.action} {who}{fee} {when} round {change.round}"

    def reading(self, before: IntakeState, after: IntakeState, files: list[str]) -> Iterator[str]:
        records, rejected = (
            getattr(after.summary, key) - getattr(before.summary, key) for key in ("records", "rejected")
        )
        if not (records or rejected or files):
            return
        more = f" and {len(files) - _FILES_NAMED:,} more files" if len(files) > _FILES_NAMED else ""
        source = f" from {', '.join(files[:_FILES_NAMED])}{more}" if files else ""
        late = sum(after.late_rows.values()) - sum(before.late_rows.values())
        counts = {"of the roster's posts": after.kept - before.kept, "for closed rounds": late, "rejected": rejected}
        shown = [f"{count:,} {what}" for what, count in counts.items() if count or what.startswith("of")]
        yield f"Read {counted(records, 'record')}{source}: {', '.join(shown)}."

    def records(self, records: Iterable[Record]) -> Iterator[str]:
        for record in records:
            if isinstance(record, Decision):
                asked = [self.booking(each) for each in record.bookings] or [
                    self.name(s.influencer) for s in record.seeds
                ]
                yield f"Round {record.round}: ask {', '.join(asked) or 'no one'}."
                continue
            yield from self._outcome(record) if isinstance(record, Outcome) else self._amendment(record)
            for each in record.payments if self.shows_money else ():
                yield f"Pay {self.name(each.influencer)} {self.amount(each.fee)} for post {', '.join(each.posts)}."
            for booking in record.lapsed:
                yield f"The booking of {self.booking(booking)} for round {booking.round} lapses: no post was seen."
            if record.ended and isinstance(record, Outcome):
                yield f"The campaign ends: {record.ended}."

    def _outcome(self, outcome: Outcome) -> Iterator[str]:
        posted = [
            self.name(each.influencer) + (f" in round {each.round}" if each.round < outcome.round else "")
            for each in outcome.spreads
        ]
        seen = f"posts by {', '.join(posted)}" if posted else "no new post"
        reached = f"{people(outcome.new_users, 'new ')}, {outcome.reach:,} in all"
        yield f"Close round {outcome.round}, with {seen}: {reached}."

    def _amendment(self, amendment: Amendment) -> Iterator[str]:
        if amendment.refused:
            yield f"Refused: {amendment.refused}"
        for booking in amendment.cancelled:
            yield f"Cancelled the booking of {self.booking(booking)} for round {booking.round}."
        for booking in amendment.booked:
            yield f"Booked {self.booking(booking)} for round {booking.round}."


def narrate(folder: str, settings: Settings) -> list[Entry]:
    """Oldest first. The last is what `oimp undo` would take back."""
    position, changes, steps = Position.read(folder, settings), read_changes(folder), read_steps(folder)
    narrator, schedule = Narrator.of(folder, settings, position), settings.schedule()
    now = Journal(folder).load_state() or IntakeState(clock=Clock(schedule.start_ms))
    ends = [*(step.before for step in steps), now]
    told: list[list[Record]] = [[] for _ in ends]
    at, ended, taken = 0, False, max([now.changes, *(step.change or 0 for step in steps)])
    for record in in_order([*position.outcomes, *position.amendments, *RecordFolder(folder).all(Decision)]):
        # Find the first step, from the previous record's on, that took the change and closed the round it needs.
        change, closed = _needs(record, ended, position)
        while at < len(steps) and (ends[at].changes < change or schedule.closed_at(ends[at].mark_ms) < closed):
            at += 1
        told[at].append(record)
        ended = not isinstance(record, Decision) and bool(record.ended)

    def asked(number: int | None) -> list[str]:
        return [f"You asked to {narrator.change(changes[number - 1].change)}."] if number else []

    start = [f"The campaign was set up with {len(settings.roster):,} influencers."]
    start += [line for number in range(1, (ends[0].changes if steps else taken) + 1) for line in asked(number)]
    entries = [Entry(0, None, [*start, *narrator.records(told[0])])]
    for step, after, records in zip(steps, ends[1:], told[1:], strict=True):
        lines = [*asked(step.change), *narrator.reading(step.before, after, sorted(step.files))]
        time = changes[step.change - 1].made_at if step.change else step.began_at
        entries.append(Entry(step.number, time, [*lines, *narrator.records(records)] or ["A run counted nothing new."]))
    for number in range(taken + 1, len(changes) + 1):
        entries.append(Entry(len(entries), changes[number - 1].made_at, asked(number)))
    return entries


def _needs(record: Record, after_end: bool, position: Position) -> tuple[int, int]:
    """The change that had to be taken, and the round that had to close, for this record."""
    if isinstance(record, Outcome):
        return 0, record.round
    if isinstance(record, Amendment):
        return record.change_number or 0, 0 if record.change else record.round
    if not after_end:
        return 0, 0
    reopening = (each for each in position.amendments if each.round > record.round - (not each.ended))
    return next((each.change_number or 0 for each in reopening), 0), 0
