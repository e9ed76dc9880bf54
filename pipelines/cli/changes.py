"""oimp pause, resume and add."""

from typing import Annotated, Literal

from typer import Argument, Option

from oimp_core import files
from oimp_core.campaign.records import Change
from oimp_core.errors import InputError
from oimp_core.formats.columns import clean_id
from oimp_core.live.changes import open_round, record_change
from oimp_core.live.fixed import check_and_fix
from oimp_core.live.settings import load_settings
from oimp_core.live.status import handles_of
from oimp_core.selection.roster import label

from .options import CampaignFolder
from .terminal import say

Who = Annotated[str, Argument(metavar="INFLUENCER", help="An id, or the @handle of a member.")]
FromRound = Annotated[int | None, Option(help="By default, the first round that is not decided yet.")]


def pause(folder: CampaignFolder, influencer: Who, *, from_round: FromRound = None) -> None:
    """Stop asking an influencer. What they post still counts."""
    _change(folder, "pause", influencer, from_round)


def resume(folder: CampaignFolder, influencer: Who, *, from_round: FromRound = None) -> None:
    """Ask a paused or resting influencer again."""
    _change(folder, "resume", influencer, from_round)


def add(
    folder: CampaignFolder,
    influencer: Who,
    *,
    handle: Annotated[str | None, Option(help="What to call them.")] = None,
    fee: Annotated[float | None, Option(help="For one play.")] = None,
    from_round: FromRound = None,
) -> None:
    """Add an influencer to the roster."""
    _change(folder, "add", influencer, from_round, handle and handle.lstrip("@"), fee)


def _change(
    folder: str,
    action: Literal["pause", "resume", "add"],
    given: str,
    from_round: int | None,
    handle: str | None = None,
    fee: float | None = None,
) -> None:
    path, settings = files.absolute(folder), load_settings(folder)
    handles = handles_of(path, settings)
    named = [who for who, known in handles.items() if known.casefold() == given.lstrip("@").casefold()]
    try:
        influencer = named[0] if len(named) == 1 and given not in settings.terms().roster else clean_id(given)
    except ValueError as error:
        raise InputError(f"the influencer's id {error}.") from None
    check_and_fix(path, settings)
    change = Change(action, open_round(path) + 1 if from_round is None else from_round, influencer, fee)
    record_change(path, settings, change, handle)
    say(f"Recorded: {action} {label(influencer, handle or handles.get(influencer))} from round {change.round}.")
