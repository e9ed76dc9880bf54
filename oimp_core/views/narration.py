"""A campaign's steps, and what an action did to it or would do, in plain words."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
from msgspec import UNSET

from .. import money
from ..campaign.records import CLOSING, UNBOOKED, Amendment, Booking, Change, Decision, Outcome, Record, record_name
from ..errors import Message, counted, people
from ..formats.kinds import plural
from ..selection.roster import label
from ..store.intake_state import IntakeState
from .deliveries import UNNAMED
from .input_warnings import input_warnings
from .posts import ListedPost
from .state import CampaignState
from .status import Status, status_of

_FILES_NAMED = _ROUNDS_TOLD = 5
STOPPED = "it was stopped before it had finished. What it had recorded is kept, and the next run goes on from there."


class LogEntry(msgspec.Struct):
    """One step."""

    number: int  # 0 for the start, which cannot be undone
    time: str | None
    lines: list[str]


class Reading(NamedTuple):
    """The records that were read between two states of the intake."""

    files: list[str]
    records: int
    kept: int  # of the roster's posts
    late: int
    rejected: int
    has_codes: bool  # whether all are orders or clicks

    @classmethod
    def between(cls, before: IntakeState, after: IntakeState, files: Iterable[str]) -> "Reading":
        old, new = (
            (each.summary.records, each.kept, sum(each.late_rows.values()), each.summary.rejected)
            for each in (before, after)
        )
        records, kept, late, rejected = (now - then for now, then in zip(new, old, strict=True))
        formats = {name for name, count in after.summary.formats.items() if count > before.summary.formats.get(name, 0)}
        return cls(sorted(files), records, kept, late, rejected, bool(formats) and formats <= {"orders", "clicks"})


@dataclass
class Narrator:
    handles: dict[str, str]
    currency: str | None
    shows_money: bool

    def name(self, influencer: str) -> str:
        return label(influencer, self.handles.get(influencer))

    def amount(self, amount: float) -> str:
        return money.shown(amount, self.currency)

    def booking(self, booking: Booking) -> str:
        part = " (post {} of {})".format(*booking.package) if booking.package else ""
        return self.name(booking.influencer) + (f" at {self.amount(booking.fee)}" if self.shows_money else "") + part

    def change(self, change: Change) -> str:
        who, basis = self.name(change.influencer), change.basis
        fee = "" if change.fee is None else self.amount(change.fee)
        match change.action:
            case "close":
                return f"close round {change.round}"
            case "end":
                return f"end the campaign with round {change.round}"
            case "set":
                return f"set {' and '.join(self._settings(change))}"
            case "package":
                return f"book {who} for a package of {counted(change.posts or 0, 'post')} at {fee}"
            case "price" if basis and basis.booking:
                return f"change the price of {who} for round {basis.booking.round} to {fee}"
            case "posted":
                return f"count {_posts([change.post or ''])} by {who} as out"
            case "ignore":
                return f"ignore post {change.post}" + f" by {who}" * bool(change.influencer)
            case "settle" if basis:
                total, day = self.amount(money.add(*(each.fee for each in basis.payments))), (change.time or "")[:10]
                return f"mark {counted(len(basis.payments), 'payment')} to {who} as settled on {day}, {total} in all"
            case "remove":
                return f"remove {who} from the roster"
        round = basis.booking.round if basis and basis.booking else change.round
        when = "for" if change.action in ("decline", "book") else "from"
        return f"{change.action} {who}{fee and f' at {fee}'} {when} round {round}"

    def _settings(self, change: Change) -> Iterator[str]:
        who = self.name(change.influencer)
        yield from [f"the budget to {self.amount(change.budget)}"] if change.budget else []
        yield from [f"the length to {change.rounds:,} rounds"] if change.rounds else []
        yield from [f"the fee of {who} to {self.amount(change.fee)}"] if change.fee else []
        yield from [f"the limit on each one's posts to {change.max_plays:,}"] if change.max_plays else []
        yield from [] if change.cooldown is UNSET else [f"the cooldown to {counted(change.cooldown, 'round')}"]
        for what, texts in (("hashtags", change.hashtags), ("links", change.links), (f"codes of {who}", change.codes)):
            yield from [] if texts is UNSET else [f"the {what} to {', '.join(texts) or 'none'}"]

    def reading(self, reading: Reading) -> Iterator[str]:
        files, records, kept, late, rejected, has_codes = reading
        if records or rejected or files:
            more = f" and {len(files) - _FILES_NAMED:,} more files" if len(files) > _FILES_NAMED else ""
            source = f" from {', '.join(files[:_FILES_NAMED])}{more}" if files else ""
            others = f", {late:,} for closed rounds" * bool(late) + f", {rejected:,} rejected" * bool(rejected)
            whose = "with a code of the roster" if has_codes else "of the roster's posts"
            yield f"Read {counted(records, 'record')}{source}: {kept:,} {whose}{others}."

    def records(self, records: Iterable[Record]) -> Iterator[str]:
        for record in records:
            if isinstance(record, Decision):
                asked = [self.booking(each) for each in record.bookings] or [
                    self.name(s.influencer) for s in record.seeds
                ]
                yield f"Round {record.round}: ask {', '.join(asked) or 'no one'}."
                continue
            yield from self._outcome(record) if isinstance(record, Outcome) else self._amendment(record)
            yield from self.money_moved(record)
            if record.ended and isinstance(record, Outcome):
                yield f"The campaign ends: {record.ended}."

    def money_moved(self, record: Outcome | Amendment) -> Iterator[str]:
        for each in record.payments if self.shows_money else ():
            yield f"Pay {self.name(each.influencer)} {self.amount(each.fee)} for {_posts(each.posts)}."
        for booking in record.lapsed:
            yield f"The booking of {self.booking(booking)} for round {booking.round} lapses: no post was seen."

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
        for payment in amendment.taken_back or ():
            yield f"Take back the payment to {self.booking(payment.booking)} for round {payment.round}."
            if payment.booking in amendment.bookings:
                yield "That booking is open again."
        for booking in amendment.cancelled:
            yield f"Cancelled the booking of {self.booking(booking)} for {_round_of(booking)}."
        for booking in amendment.booked:
            yield f"Booked {self.booking(booking)} for {_round_of(booking)}."


def _round_of(booking: Booking) -> str:
    return "a later round" if booking.round == UNBOOKED else f"round {booking.round}"


def _posts(posts: list[str]) -> str:
    return "a post" if posts and all(post.startswith(UNNAMED) for post in posts) else f"post {', '.join(posts)}"


def narrate(state: CampaignState) -> list[LogEntry]:
    """Oldest first. The last is what `oimp undo` would take back."""
    changes, steps, schedule = state.changes, state.store.steps.read(), state.settings.schedule()
    narrator, ends = Narrator(state.handles, state.currency, state.has_fees), [step.before for step in steps]
    ends.append(state.intake)
    told: list[list[Record]] = [[] for _ in ends]
    at, ended, taken = 0, False, max([state.intake.changes, *(step.change or 0 for step in steps)])
    for record in state.records:
        # Find the first step, from the previous record's on, that took the change and closed the round it needs.
        change, closed = _needs(record, ended, state.amendments)
        while at < len(steps) and (ends[at].changes < change or schedule.closed_at(ends[at].mark_ms) < closed):
            at += 1
        told[at].append(record)
        ended = not isinstance(record, Decision) and bool(record.ended)

    def asked(number: int | None) -> list[str]:
        return [f"You asked to {narrator.change(changes[number - 1].change)}."] if number else []

    start = [f"The campaign was set up with {len(state.settings.roster):,} influencers."]
    start += [line for number in range(1, (ends[0].changes if steps else taken) + 1) for line in asked(number)]
    entries = [LogEntry(0, None, [*start, *narrator.records(told[0])])]
    for step, after, records in zip(steps, ends[1:], told[1:], strict=True):
        read = narrator.reading(Reading.between(step.before, after, step.files))
        lines = [*asked(step.change), *read, *narrator.records(records)] or ["A run counted nothing new."]
        entries.append(LogEntry(step.number, changes[step.change - 1].made_at if step.change else step.began_at, lines))
    for number in range(taken + 1, len(changes) + 1):
        entries.append(LogEntry(len(entries), changes[number - 1].made_at, asked(number)))
    return entries


def _needs(record: Record, after_end: bool, amendments: list[Amendment]) -> tuple[int, int]:
    """The change that had to be taken, and the round that had to close, for this record."""
    if isinstance(record, Outcome):
        return 0, record.round
    if isinstance(record, Amendment):
        return record.change_number or 0, 0 if record.change else record.round
    reopening = (each for each in amendments if after_end and each.round > record.round - (not each.ended))
    return next((each.change_number or 0 for each in reopening), 0), 0


@dataclass
class Effect:
    """A dry run gives the same effect as the real action, but for the fields that are left out of comparisons."""

    revision: str  # of the campaign as it was seen, and of the bookings and payments that follow
    change: Change | None
    reading: Reading
    records: list[Record]  # the new ones
    status: Status  # afterwards
    input_warnings: list[str]
    amendment: Amendment | None  # the answer to the change
    remarks: list[str] = field(default_factory=list)
    exports: list[str] | None = None  # that are put in the inbox, if any were given
    posts: list[ListedPost] = field(default_factory=list, compare=False)  # that a dry run is about
    unmatched_files: list[str] = field(default_factory=list, compare=False)  # with nothing of this campaign
    is_dry_run: bool = field(default=False, compare=False)
    is_stopped: bool = field(default=False, compare=False)  # before all was done
    is_left_to_job: bool = field(default=False, compare=False)  # another job runs the campaign, and has yet to do it
    problem: str | None = field(default=None, compare=False)  # that keeps the campaign from going on

    @classmethod
    def between(
        cls, before: CampaignState, after: CampaignState, change: Change | None = None, files: Iterable[str] = ()
    ) -> "Effect":
        records, summary = [each for each in after.records if not before.get(*record_name(each))], after.intake.summary
        money_moved = [(each.id, each.bookings, getattr(each, "payments", ())) for each in records]
        revision = f"{before.revision}.{zlib.crc32(msgspec.json.encode(money_moved)):08x}"
        warnings = [*map(str, summary.alarms), *input_warnings(after), *map(str, summary.rejects)]
        reading = Reading.between(before.intake, after.intake, files)
        answers = (each for each in after.amendments if change and each.change_number == len(before.changes) + 1)
        return cls(revision, change, reading, records, status_of(after), warnings, next(answers, None))

    def lines(self) -> list[str]:
        """In plain words, for a terminal and a page alike."""
        status, change = self.status, self.change
        narrator = Narrator(status.handles, status.currency, status.has_fees)
        if change and change.action not in CLOSING:
            return list(self._about_change(change, narrator))
        lines = list(narrator.reading(self.reading)) or ["No new record is read."] * self.is_dry_run
        lines += narrator.records(self.records)
        if self.is_dry_run and not status.ended and not any(isinstance(each, Outcome) for each in self.records):
            acts = plural(status.counted)
            lines.append(f"No round closes. Round {status.round} stays open, and its {acts} count once it is closed.")
        if self.is_left_to_job and not change:
            lines = ["A job is running the campaign, and will count what is new."]
        if self.exports is not None and not self.is_dry_run:
            lines.insert(
                0, f"Put in the inbox: {', '.join(self.exports)}." if self.exports else "The inbox holds that already."
            )
        return lines

    def money_lines(self) -> list[str]:
        """Only what the last few rounds paid and let lapse."""
        narrator = Narrator(self.status.handles, self.status.currency, self.status.has_fees)
        records = [each for each in self.records if not isinstance(each, Decision) and self.status.has_fees]
        return [line for each in records[-_ROUNDS_TOLD:] for line in narrator.money_moved(each)]

    def conclusion(self) -> str:
        """Of a dry run."""
        spent = f", and {money.shown(self.status.spent, self.status.currency)} spent" * self.status.has_fees
        if not self.records and not self.change:
            return f"Until a round closes, the totals stay as they are: {people(self.status.reach)} reached{spent}."
        return f"Then {people(self.status.reach)} would be reached{spent}."

    def _about_change(self, change: Change, narrator: Narrator) -> Iterator[str]:
        amendment, who = self.amendment, change.influencer
        if change.action not in ("decline", "book") and not self.is_left_to_job:
            yield f"{'You ask to' if self.is_dry_run else 'Recorded:'} {narrator.change(change)}."
        if change.action == "pause" and who in self.status.ask:
            yield Message("They are still booked for round {}. {oimp decline} cancels that.", self.status.round)
        if not amendment:
            return
        yield from narrator.records([amendment])
        if change.basis and change.action == "decline" and not amendment.cancelled:
            yield f"The lapsed booking of {narrator.name(who)} is given up."
        if any(each.round == change.round for each in amendment.cancelled) and not amendment.booked:
            yield "No one else can be booked in their place."
        for kept in (each for each in amendment.bookings if each.influencer == who):
            if change.action == "decline":
                yield f"Their booking for round {kept.round} is still open. To cancel that too, decline again."
            elif change.action == "set" and change.fee and kept.fee != change.fee:
                yield f"Their open booking for round {kept.round} stays at {narrator.amount(kept.fee)}."
            elif change.action in ("book", "package", "posted") and kept not in amendment.booked:
                yield f"Their booking for round {kept.round} is open as well, at {narrator.amount(kept.fee)}."
