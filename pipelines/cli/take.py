"""oimp take."""

from collections.abc import Iterable
from typing import Annotated

from typer import Argument

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.live import tenant
from oimp_core.live.desk import Extent
from oimp_core.live.exports import arrivals, put
from oimp_core.live.inbox import cursor_of
from oimp_core.live.intake import IntakeState
from oimp_core.live.integrity import open_campaign
from oimp_core.live.narration import narrate
from oimp_core.live.revision import revision_of
from oimp_core.live.settings import Folder, resolved

from .driving import conclude, drive_alone
from .dry_runs import rehearsed, say_rehearsal
from .options import CampaignFolder, DryRun
from .terminal import say


def take(
    folder: CampaignFolder,
    exports: Annotated[list[str] | None, Argument(metavar="[FILE]...", help="Exports, in any known format.")] = None,
    *,
    dry_run: DryRun = False,
) -> None:
    """Copy exports to the inbox, and count all that is new there."""
    settings = open_campaign(path := files.absolute(folder), will_run=True)
    if not isinstance(settings.source, Folder):
        raise InputError(f"{folder} reads a stream, and so has no inbox. oimp run takes in what the stream has.")
    inbox = resolved(settings.source.path, path)
    if (new := arrivals(inbox, exports or ())) or dry_run:
        rehearsal = rehearsed(path, settings, None, new)
        _require_readable(rehearsal.after, settings.source, new)
        if dry_run:
            return say_rehearsal(path, settings, rehearsal)
    with tenant.changing(path):  # so that two commands do not pick the same name
        for name, entry in (new := arrivals(inbox, exports or ())).items():
            put(inbox, name, entry)
    if exports:
        say(f"Put in the inbox: {', '.join(new)}." if new else "The inbox holds that already.")
    before = revision_of(path)
    try:
        drive_alone(path, settings, Extent.UNTIL_IDLE)
    except tenant.Busy:
        return say("A job is running the campaign, and will count what is new.")
    for line in narrate(path, settings)[-1].lines if revision_of(path) != before else ():
        say(line)
    conclude(path, settings)


def _require_readable(after: IntakeState, source: Folder, names: Iterable[str]) -> None:
    """A wrong file is kept out of the inbox, where it would hold the rounds up or be warned of for ever."""
    if after.faults:
        raise InputError(after.faults[0])
    read = cursor_of(after, source.path)
    for name in names:
        if name in read and (cause := read[name].skipped or (not read[name].size and "it is empty")):
            raise InputError(f"{name} cannot be read: {cause}. Give an export of posts and their reposts.")
