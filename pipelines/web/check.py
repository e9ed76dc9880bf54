"""What the screen before Confirm shows of a dry run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from oimp_core.campaign.records import Outcome
from oimp_core.errors import counted, excerpt
from oimp_core.formats.kinds import listed, plural
from oimp_core.logs.preview import Preview
from oimp_core.selection.resolver import Directory, nearest_name
from oimp_core.views.deals import paying
from oimp_core.views.narration import Effect

from ..actions.running import TakeRequest
from .campaign import preview_in
from .campaign_forms import FORMS
from .campaign_view import CampaignView
from .forms import told
from .importing import Grid, grids_of
from .tasks import Task


@dataclass
class Check:
    preview: Preview | None = None  # of the uploads
    grids: list[Grid] = field(default_factory=list)
    reading: dict[str, str] = field(default_factory=dict)  # by the step's fields
    effect: Effect | None = None
    texts: dict[str, str] = field(default_factory=dict)
    asks_count: bool = False
    due: dict[str, float] = field(default_factory=dict)  # by post: what it is paid when its round closes
    ticked: list[str] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_of(task: Task, view: CampaignView) -> Check | None:
    """None unless the task is a dry run that waits for an answer, or an upload that needs one."""
    request, found = task.calls[-1][1] if task.calls else None, preview_in(task)
    is_shown = task.state == "done" or (task.state == "refused" and task.uploads and found)
    if task.is_answered or not (is_shown and FORMS[task.form].is_checked and getattr(request, "dry_run", False)):
        return None
    check = Check(texts=found.texts if found else {}, ticked=getattr(request, "ignore", None) or [])
    if isinstance(request, TakeRequest) and found and task.uploads:
        settings, given = view.state.settings, request.reading
        check.preview, check.grids = found, list(grids_of(found, view.state.store.known_tables() + request.tables))
        check.reading = {
            "count": ",".join(given.count or ()),
            "encoding": given.encoding or "",
            "skip-ruined-ids": "on" * bool(given.skip_ruined_ids),
        }
        wanted = found.counted if given.count or settings.count or not view.status.kinds else view.status.counted
        if found.kinds and found.kinds.keys().isdisjoint(wanted) and not view.is_by_code:
            check.asks_count = True
            check.alarms.append(
                f"The campaign counts {plural(wanted)}, but this has only {listed(found.kinds)}. It would add no reach."
            )
        check.warnings += () if found.is_by_code else _misspelt(found.names, view)
    for lines, warnings in map(told, task.results if task.state == "done" else ()):
        check.lines += lines
        check.warnings += (
            each for each in warnings if "has nothing of this campaign" not in each and each not in view.notes
        )
    if task.state == "done" and isinstance(effect := task.results[-1], Effect):
        check.effect, closed = effect, [each.round for each in effect.records if isinstance(each, Outcome)]
        plays = paying(
            effect.status.bookings,
            [each for each in effect.posts if (each.round or 0) >= (effect.status.round or 0) and not each.paid],
        )
        check.due = {post: booking.fee for booking, post in plays if post}
        check.alarms += (
            f"{name} has nothing of this campaign. Is it the right file?" for name in effect.unmatched_files
        )
        if len(closed) > 1:
            rounds = f"{counted(len(closed), 'round')} at once, {closed[0]} to {closed[-1]}"
            check.alarms.append(
                f"This would close {rounds}. No one can be booked for them afterwards, so check the dates."
            )
    return check


def _misspelt(authors: Sequence[str], view: CampaignView) -> Iterator[str]:
    members = [(who, view.status.handles.get(who)) for who in (*view.status.fees, *view.status.bench)]
    known = Directory(members)
    for author in authors:
        if known.find(author, author) is None and (meant := nearest_name(author, members)):
            yield (
                f"The posts of {excerpt(author)} do not count, since that is no one in this campaign. If it should "
                f"be {meant}, mend the file, and add it again."
            )
