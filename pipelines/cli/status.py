"""oimp status."""

from typing import Annotated

from typer import Option

from oimp_core import files
from oimp_core.campaign.records import Seed
from oimp_core.live.settings import load_settings
from oimp_core.live.status import Status, status_of
from oimp_core.selection.roster import label

from .options import AsJson, CampaignFolder
from .terminal import say, say_json, say_table, warn


def status(
    folder: CampaignFolder,
    *,
    forecast: Annotated[int | None, Option(metavar="M", min=1, help="Forecast the reach after M more rounds.")] = None,
    json: AsJson = False,
) -> None:
    """Say whom to ask now and why, and how the campaign stands."""
    found = status_of(files.absolute(folder), load_settings(folder), forecast)
    if json:
        return say_json(found)
    say_headline(found)
    if found.forecast:
        say(f"After {found.forecast.more_rounds:,} more rounds, expect roughly {found.forecast.reach:,}.")
    say()
    ranked = sorted(found.influencers, key=lambda standing: -(standing.estimate or 0))
    rows = [
        (
            label(each.influencer, found.handles.get(each.influencer)),
            each.state,
            each.plays,
            each.new_users,
            "untried" if each.estimate is None else f"{each.estimate:,.1f}",
        )
        for each in ranked
    ]
    say_table(("influencer", "state", "plays", "new users", "remaining potential"), rows, text_columns=2)
    say()
    for change in found.coming_changes:
        who = label(change.influencer, found.handles.get(change.influencer))
        say(f"From round {change.round}: {change.action} {who}")
    counts = {"late": found.late, "rejected": found.rejected, "unattributed": found.unattributed} | found.uncounted
    say(f"Records: {found.records:,}; " + ", ".join(f"{name.replace('_', ' ')}: {n:,}" for name, n in counts.items()))


def say_headline(found: Status) -> None:
    if found.ended:
        say(f"The campaign has ended: {found.ended}.")
    else:
        of_all = f" of {found.rounds:,}" if found.rounds else ""
        say(f"Round {found.round}{of_all} covers posts from {found.opens_at}, and closes at {found.closes_at}.")
        if found.event_time:
            say(f"The data has come up to {found.event_time}.")
        for seed in found.seeds:
            say(f"Ask {label(seed.influencer, found.handles.get(seed.influencer))}: {_why(seed)}.")
        if not found.seeds:
            say("Ask no one: everyone is paused, or costs more than is left.")
    spent = f" Spent {found.spent:,.10g} of {found.budget:,.10g}." if found.budget else ""
    say(f"Reach so far: {found.reach:,} users.{spent}")
    for warning in found.warnings:
        warn(f"Warning: {warning}")
    if found.rejected:
        warn(f"Warning: {found.rejected:,} records were rejected. They are listed in the campaign's folder rejected/.")


def _why(seed: Seed) -> str:
    if seed.index is None:
        return "they have not been tried yet"
    if not seed.bonus or not seed.plays:
        return f"{seed.estimate:,.1f} new users are expected, and their index of {seed.index:,.1f} leads"
    return (
        f"{seed.estimate:,.1f} new users are expected, and a bonus of {seed.bonus:,.1f} for what {seed.plays:,} "
        f"play{'' if seed.plays == 1 else 's'} cannot show makes an index of {seed.index:,.1f}"
    )
