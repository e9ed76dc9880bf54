"""What the person who runs a campaign should look at."""

from collections.abc import Iterator

from ..errors import counted
from ..live.settings import Folder, Settings
from ..live.status import Status
from .words import Calendar


def attention(settings: Settings, status: Status, now_ms: int) -> Iterator[str]:
    schedule = settings.schedule()
    if status.round and now_ms >= schedule.deadline(status.round):
        remedy = "Add its data, and close it." if isinstance(settings.source, Folder) else "Is its job running?"
        dates = Calendar(schedule).span(status.round, status.round)
        yield f"Round {status.round:,} ({dates}) is over, and still open. {remedy}"
    if status.round and not status.ask:
        yield f"No one is booked for round {status.round:,}."
    if status.ended and status.bookings:
        yield "The last bookings are still open. Add the last data, and close the round to settle them."
    if status.rejected:
        yield f"{counted(status.rejected, 'record')} could not be read."
    yield from status.warnings
