"""What an action did to a campaign, or would do."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import msgspec

from .. import money
from ..campaign.records import Amendment, Change, Outcome, Record, record_name
from ..errors import Message, people
from .narration import Narrator, Reading
from .state import CampaignState
from .status import Status, input_warnings, status_of

STOPPED = "it was stopped before it had finished. What it had recorded is kept, and the next run goes on from there."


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
        if change and change.action != "close":
            return list(self._about_change(change, narrator))
        lines = list(narrator.reading(self.reading)) or ["No new record is read."] * self.is_dry_run
        lines += narrator.records(self.records)
        if self.is_dry_run and not status.ended and not any(isinstance(each, Outcome) for each in self.records):
            lines.append(f"No round closes. Round {status.round} stays open, and its reposts count once it is closed.")
        if self.is_left_to_job and not change:
            lines = ["A job is running the campaign, and will count what is new."]
        if self.exports is not None and not self.is_dry_run:
            lines.insert(
                0, f"Put in the inbox: {', '.join(self.exports)}." if self.exports else "The inbox holds that already."
            )
        return lines

    def conclusion(self) -> str:
        """Of a dry run."""
        spent = f", and {money.shown(self.status.spent, self.status.currency)} spent" * self.status.has_fees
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
        if any(each.round == change.round for each in amendment.cancelled) and not amendment.booked:
            yield "No one else can be booked in their place."
        for kept in (each for each in amendment.bookings if each.influencer == who):
            if change.action == "decline":
                yield f"Their booking for round {kept.round} is still open. To cancel that too, decline again."
            elif change.action == "set" and kept.fee != change.fee:
                yield f"Their open booking for round {kept.round} stays at {narrator.amount(kept.fee)}."
