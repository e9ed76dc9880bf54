"""What all actions on a live campaign share, and those that need no job: status, log, report, undo and purge."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Annotated

from oimp_core import files
from oimp_core.config.endpoints import Folder
from oimp_core.errors import InputError, Message, excerpt, printable
from oimp_core.limits import MAX_ROUNDS
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.inbox import exports_in
from oimp_core.store.locks import Busy
from oimp_core.store.undo import begin_undo, plan_undo, undone_exports
from oimp_core.views.integrity import complete_undo, open_campaign
from oimp_core.views.narration import LogEntry, narrate
from oimp_core.views.state import CampaignState, write_tables
from oimp_core.views.status import Status, status_of

from .base import Context, Param, Request
from .options import CampaignFolder

_CHANGED = (
    "the campaign has changed since you saw it, so nothing was done. Check how it stands now, and try again if you "
    "still want this."
)


class CampaignRequest(Request, kw_only=True):
    folder: CampaignFolder
    dry_run: Annotated[bool, Param("Say what would happen, and write nothing.")] = False
    revision: str | None = None  # to insist on: a campaign's, or that of a dry run's effect

    @property
    def needs_dry_run(self) -> bool:
        """A dry run's revision also stands for the money that it showed, which new data can change."""
        return self.dry_run or "." in (self.revision or "")

    def insist_on(self, revision: str) -> None:
        """Raises if `revision` is another, as far as both go."""
        if self.revision is not None and any(
            a != b for a, b in zip(self.revision.split("."), revision.split("."), strict=False)
        ):
            raise InputError(_CHANGED, field="revision")


@contextmanager
def opened(request: CampaignRequest, *, will_run: bool = False) -> Iterator[CampaignState]:
    """If the request insists on a revision, no other command changes the campaign until the block ends."""
    store = CampaignStore(request.folder)
    with store.locks.changing() if request.revision is not None and store.exists() else nullcontext():
        state = open_campaign(store, will_run=will_run)
        request.insist_on(state.revision)
        yield state


class StatusRequest(Request):
    folder: CampaignFolder
    forecast: Annotated[int | None, Param("Forecast the reach after M more rounds.", "M", min=1, max=MAX_ROUNDS)] = None


def status(request: StatusRequest, context: Context) -> Status:
    """Say whom to ask now and why, and how the campaign stands."""
    return status_of(open_campaign(CampaignStore(request.folder)), request.forecast)


class LogRequest(Request):
    folder: CampaignFolder


def list_steps(request: LogRequest, context: Context) -> list[LogEntry]:
    """Tell the campaign's steps, oldest first."""
    return narrate(open_campaign(CampaignStore(request.folder)))


class ReportRequest(Request):
    folder: Annotated[str, Param("A campaign, or a folder of results or of a plan.", "DIR", is_argument=True)]
    for_: Annotated[str, Param("Who reads it. A client's has no single fees.", "team|client", flag="--for")] = "team"
    logo: Annotated[str | None, Param("For the client's report: a PNG, JPEG, WebP, GIF or SVG.", "FILE")] = None
    show_fees: Annotated[bool, Param("Show the client what each post cost.")] = False


def report(request: ReportRequest, context: Context) -> str:
    """Write a report for the team or for a client: one file, to read offline or to print."""
    from oimp_core.report.logo import read_logo
    from oimp_core.report.page import write_client_report, write_report

    if request.for_ not in ("team", "client"):
        raise InputError(Message("{--for} is {}. Give team or client.", excerpt(request.for_)))
    if request.for_ == "team" and (request.logo or request.show_fees):
        raise InputError(Message("{--logo} and {--show-fees} are for the client's report. Give {--for} client."))
    if state := open_campaign(store) if (store := CampaignStore(request.folder)).exists() else None:
        write_tables(state)
    if request.for_ == "team":
        return write_report(request.folder.rstrip("/"), state)
    logo = read_logo(request.logo) if request.logo else None
    return write_client_report(request.folder.rstrip("/"), state, logo, shows_fees=request.show_fees)


@dataclass
class Undone:
    revision: str
    step: LogEntry | None = None  # None if only an undo that had been interrupted was finished
    folder: str = ""  # to which its files move, below the campaign's
    exports: list[str] = field(default_factory=list)
    is_dry_run: bool = field(default=False, compare=False)
    status: Status | None = field(default=None, compare=False)  # afterwards, if it was no dry run

    def heading(self) -> str:
        if not self.step:
            return "Finished an undo that had been interrupted."
        return f"{'This would take' if self.is_dry_run else 'Took'} back step {self.step.number}, of {self.step.time}:"


def undo(request: CampaignRequest, context: Context) -> Undone:
    """Take back the last step. Its records and its inbox files move to undone/."""
    if not (store := CampaignStore(request.folder)).inbox:
        raise InputError("undo needs a folder as the source: what came from a stream or a pipe cannot be put back.")
    with store.locks.changing():
        undone = Undone(store.revision())
        if not complete_undo(store):
            request.insist_on(undone.revision)
            try:
                with store.locks.running():
                    state = open_campaign(store, will_run=True)
                    plan, undone.folder, undone.exports = plan_undo(store, state.stored_intake, len(state.changes))
                    undone.step, undone.is_dry_run = narrate(state)[-1], request.dry_run
                    if request.dry_run:
                        return undone
                    begin_undo(store, plan)
                    complete_undo(store)
            except Busy as busy:
                raise InputError(f"undo cannot work while a job is running: {busy}") from None
        undone.status = status_of(CampaignState.read(store))
    return undone


@dataclass
class Purged:
    revision: str
    deleted: list[str]  # below the campaign's folder
    kept: list[str]  # exports that have not been read, or not to their end
    outside: str | None  # the source, if it is a folder of the user's own
    is_dry_run: bool = field(default=False, compare=False)


def purge(request: CampaignRequest, context: Context) -> Purged:
    """Delete the campaign's copies of the exports that it has read. No result changes, and there is no undo."""
    with opened(request) as state, (store := state.store).locks.changing():
        inside, inbox = f"{store.path}/", store.inbox or store.resolve(Folder().path)
        is_own = inbox.startswith(inside)
        read, unread = exports_in(inbox, state.intake) if is_own else ([], [])
        paths = [*read, *undone_exports(store).values()]
        for path in () if request.dry_run else paths:
            files.remove(path)
    deleted, kept = (sorted(printable(path.removeprefix(inside)) for path in each) for each in (paths, unread))
    return Purged(state.revision, deleted, kept, None if is_own else inbox, request.dry_run)
