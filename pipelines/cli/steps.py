"""oimp log and oimp undo."""

from oimp_core import files
from oimp_core.live import undo as undoing
from oimp_core.live.integrity import open_campaign
from oimp_core.live.narration import Entry, narrate
from oimp_core.live.settings import load_settings
from oimp_core.live.status import status_of

from .options import AsJson, CampaignFolder, DryRun
from .status import say_headline
from .terminal import say, say_json


def log(folder: CampaignFolder, *, json: AsJson = False) -> None:
    """Tell the campaign's steps, oldest first."""
    path = files.absolute(folder)
    entries = narrate(path, open_campaign(path))
    if json:
        return say_json({"steps": entries})
    for entry in entries:
        _say_entry(entry, f"Step {entry.number}, {entry.time}" if entry.number else "Start")


def undo(folder: CampaignFolder, *, dry_run: DryRun = False) -> None:
    """Take back the last step. Its records and its inbox files move to undone/."""
    path = files.absolute(folder)
    undone = undoing.undo(path, dry_run=dry_run)
    if undone and dry_run:
        return _say_entry(undone.step, f"This would take back step {undone.step.number}, of {undone.step.time}:")
    if undone:
        _say_entry(undone.step, f"Took back step {undone.step.number}, of {undone.step.time}:")
        exports = f", with {', '.join(undone.exports)} from the inbox" if undone.exports else ""
        say(f"Its files are in {folder.rstrip('/')}/{undone.shelf}{exports}.")
    else:
        say("Finished an undo that had been interrupted.")
    say_headline(status_of(path, load_settings(path)))


def _say_entry(entry: Entry, heading: str) -> None:
    say(heading)
    for line in entry.lines:
        say(f"  {line}")
