"""The commands that change a campaign: decline, book, set, pause, resume and add."""

from typing import Annotated, Literal

from msgspec import UNSET
from typer import Argument, Option

from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Amendment, Change
from oimp_core.errors import InputError
from oimp_core.limits import MAX_ROUNDS
from oimp_core.live.narration import Narrator
from oimp_core.live.position import Position
from oimp_core.live.requests import member_named, record_change
from oimp_core.live.settings import Settings
from oimp_core.live.status import status_of

from .casting import price_of
from .driving import carry_out, opened
from .options import CampaignFolder
from .status import say_headline
from .terminal import say, warn

_WHO = Argument(metavar="WHO", help="An id, or the @handle of a member.")
Who = Annotated[str, _WHO]
Fee = Annotated[str | None, Option(metavar="F", help="For one play.")]
FromRound = Annotated[int | None, Option(max=MAX_ROUNDS, help="By default, the first round that is not decided yet.")]


def decline(folder: CampaignFolder, influencer: Who) -> None:
    """Cancel someone's booking, and book the next best for the same round."""
    path, settings, position = opened(folder)
    _amend(path, settings, Change("decline", position.round, member_named(path, settings, influencer)))


def book(folder: CampaignFolder, influencer: Who, *, fee: Fee = None) -> None:
    """Book someone else as well, in the open round."""
    path, settings, position = opened(folder)
    amount = price_of(fee, "--fee", settings.currency).amount
    _amend(path, settings, Change("book", position.round, member_named(path, settings, influencer), amount))


def set(
    folder: CampaignFolder,
    influencer: Annotated[str | None, _WHO] = None,
    *,
    fee: Fee = None,
    budget: Annotated[str | None, Option(metavar="B", help="For all fees, those that are paid included.")] = None,
    rounds: Annotated[int | None, Option(min=1, max=MAX_ROUNDS, help="The campaign's whole length.")] = None,
) -> None:
    """Change the budget, the length or someone's fee from now on. It can reopen a campaign that has ended."""
    if (influencer is None) != (fee is None) or (fee, budget, rounds) == (None, None, None):
        raise InputError("say what to set. Give --budget, --rounds, or an influencer with their new --fee.")
    path, settings, position = opened(folder)
    who = "" if influencer is None else member_named(path, settings, influencer)
    new_fee, currency = price_of(fee, "--fee", settings.currency)
    new_budget, currency_of_budget = price_of(budget, "--budget", currency)
    if budget and currency_of_budget and not (position.has_fees or new_fee):
        warn("Warning: no one has a fee yet, so this budget counts posts and not money.")
    _amend(path, settings, Change("set", position.round, who, new_fee, new_budget or UNSET, rounds or UNSET))


def pause(folder: CampaignFolder, influencer: Who, *, from_round: FromRound = None) -> None:
    """Stop asking an influencer. What they post still counts."""
    _change_roster(folder, "pause", influencer, from_round)


def resume(folder: CampaignFolder, influencer: Who, *, from_round: FromRound = None) -> None:
    """Ask a paused or resting influencer again."""
    _change_roster(folder, "resume", influencer, from_round)


def add(
    folder: CampaignFolder,
    influencer: Who,
    *,
    handle: Annotated[str | None, Option(help="What to call them.")] = None,
    fee: Fee = None,
    from_round: FromRound = None,
) -> None:
    """Add an influencer to the roster."""
    _change_roster(folder, "add", influencer, from_round, handle and handle.lstrip("@"), fee)


def _amend(path: str, settings: Settings, change: Change) -> None:
    records = RecordFolder(path)
    known = records.last_round(Amendment)
    number = record_change(path, settings, change)

    def answer() -> Amendment | None:
        new = (records.get(Amendment, each) for each in records.numbers(Amendment)[known:])
        return next((each for each in new if each and each.change_number == number), None)

    carry_out(path, settings, answer, changes_only=True)
    if not (amendment := answer()):
        return
    if amendment.refused:
        raise InputError(amendment.refused)
    narrator = Narrator.of(path, settings, Position.read(path, settings))
    if change.action == "set":
        say(f"Recorded: {narrator.change(change)}.")
    for line in narrator.records([amendment]):
        say(line)
    if any(each.round == change.round for each in amendment.cancelled) and not amendment.booked:
        say("No one else can be booked in their place.")
    for kept in (each for each in amendment.bookings if each.influencer == change.influencer):
        if change.action == "decline":
            say(f"Their booking for round {kept.round} is still open. To cancel that too, decline again.")
        elif change.action == "set" and kept.fee != change.fee:
            say(f"Their open booking for round {kept.round} stays at {narrator.amount(kept.fee)}.")
    say_headline(status_of(path, settings))


def _change_roster(
    folder: str,
    action: Literal["pause", "resume", "add"],
    given: str,
    from_round: int | None,
    handle: str | None = None,
    fee: str | None = None,
) -> None:
    path, settings, position = opened(folder)
    amount = price_of(fee, "--fee", settings.currency, was_a_float=True).amount
    round = position.round + 1 if from_round is None else from_round
    change = Change(action, round, member_named(path, settings, given), amount)
    record_change(path, settings, change, handle)
    say(f"Recorded: {Narrator.of(path, settings, position).change(change)}.")
    if amount and not position.has_fees:
        warn("Warning: the others have no fee, and so are not booked from then on. Give each one with oimp set.")
    if action == "pause" and any(seed.influencer == change.influencer for seed in position.seeds):
        say(f"They are still booked for round {position.round}. oimp decline cancels that.")
