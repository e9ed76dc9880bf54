"""oimp status."""

from typing import Annotated

from typer import Option

from oimp_core import files, money
from oimp_core.campaign.forecast import NO_FORECAST_YET
from oimp_core.campaign.records import Booking
from oimp_core.errors import counted, people
from oimp_core.limits import MAX_ROUNDS
from oimp_core.live.integrity import open_campaign
from oimp_core.live.status import Status, money_line, status_of, why_asked
from oimp_core.selection.roster import label

from .options import AsJson, CampaignFolder
from .terminal import PAGE, say, say_json, say_table, warn


def status(
    folder: CampaignFolder,
    *,
    forecast: Annotated[
        int | None, Option(metavar="M", min=1, max=MAX_ROUNDS, help="Forecast the reach after M more rounds.")
    ] = None,
    json: AsJson = False,
) -> None:
    """Say whom to ask now and why, and how the campaign stands."""
    path = files.absolute(folder)
    found = status_of(path, open_campaign(path), forecast)
    if json:
        return say_json(found)
    say_headline(found)
    if ahead := found.forecast:
        say(
            f"After {counted(ahead.more_rounds, 'more round')}, expect about {ahead.reach:,}. "
            f"Four campaigns in five get to between {ahead.low:,} and {ahead.high:,}."
        )
    elif not found.ended:
        say(NO_FORECAST_YET)
    say()
    has_fees = found.has_fees
    ranked = sorted(found.influencers, key=lambda standing: -(standing.estimate or 0))
    rows = [
        (
            label(each.influencer, found.handles.get(each.influencer)),
            each.state,
            *([_fee(found, each.influencer)] if has_fees else []),
            each.plays,
            each.new_users,
            "untried" if each.estimate is None else f"{each.estimate:,.1f}",
        )
        for each in ranked
    ]
    say_table(
        ("influencer", "state", *["fee"] * has_fees, "posts", "new people", "expected from the next"),
        rows,
        text_columns=2,
    )
    say()
    if found.records and found.never_seen:
        say(f"Never seen in the data: {', '.join(label(who, found.handles.get(who)) for who in found.never_seen)}")
    for change in found.coming_changes:
        who = label(change.influencer, found.handles.get(change.influencer))
        say(f"From round {change.round}: {change.action} {who}")
    counts = {"late": found.late, "rejected": found.rejected, "unattributed": found.unattributed} | found.uncounted
    counts |= {"by_excluded_users": found.excluded} if found.excluded else {}
    say(f"Records: {found.records:,}; " + ", ".join(f"{name.replace('_', ' ')}: {n:,}" for name, n in counts.items()))


def say_headline(found: Status) -> None:
    if PAGE.is_reading:  # it shows all this by itself
        return
    if found.ended:
        say(f"The campaign has ended: {found.ended}.")
    else:
        of_all = f" of {found.rounds:,}" if found.rounds else ""
        say(f"Round {found.round}{of_all} covers posts from {found.opens_at}, and closes at {found.closes_at}.")
        if found.event_time:
            say(f"The data has come up to {found.event_time}.")
        booked = {booking.influencer: booking for booking in found.bookings if booking.round == found.round}
        for seed in found.seeds:
            booking = booked[seed.influencer]
            say(f"Ask {_named(found, booking)}: {why_asked(found, booking)}.")
        if not found.seeds:
            say("Ask no one: no one is free in this round whom the rest of the budget can pay.")
    for booking in (each for each in found.bookings if each.round != found.round):
        say(f"Still open from round {booking.round}: {_named(found, booking)}, if their post turns up.")
    if found.ended and found.bookings:
        say("Once the last export is in, oimp close settles that.")
    say(f"Reach so far: {people(found.reach)}. {money_line(found)}".strip())
    for warning in found.warnings:
        warn(f"Warning: {warning}")
    if found.rejected:
        warn(f"Warning: {found.rejected:,} records were rejected. They are listed in the campaign's folder rejected/.")


def _named(found: Status, booking: Booking) -> str:
    fee = f" for {money.shown(booking.fee, found.currency)}" if found.has_fees or booking.fee != 1 else ""
    return label(booking.influencer, found.handles.get(booking.influencer)) + fee


def _fee(found: Status, influencer: str) -> str:
    return money.shown(fee, found.currency) if (fee := found.fees.get(influencer)) else "none"
