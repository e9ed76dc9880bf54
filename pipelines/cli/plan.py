"""oimp plan."""

from typing import Annotated

from typer import Option

from oimp_core import files, money
from oimp_core.errors import InputError, counted
from oimp_core.limits import MAX_COUNT
from oimp_core.planning.folder import TABLE, write_plan
from oimp_core.planning.plan import Plan
from oimp_core.planning.planner import MORE_HISTORY, Planner
from oimp_core.policies.pool import pool_of
from oimp_core.selection.overlap import overlap_of
from oimp_core.simulation import about

from .casting import ExcludeUsers, OwnRoster, Pricing, excluding
from .logs import are_collected, fewest_posts
from .options import AsJson, Inputs, MaybeMinPosts, Reading
from .replay import about_logs
from .terminal import say, say_json, say_table, warn


def plan(
    inputs: Inputs,
    *,
    pricing: Pricing,
    reach: Annotated[
        int | None, Option(metavar="N", min=1, max=MAX_COUNT, help="Find the least budget that reaches so many.")
    ] = None,
    influencers: OwnRoster = None,
    min_posts: MaybeMinPosts = None,
    exclude_users: ExcludeUsers = None,
    out: Annotated[str | None, Option(metavar="DIR", help="Write a report, a CSV, and what init --plan needs.")] = None,
    json: AsJson = False,
    reading: Reading,
) -> None:
    """Say whom to book how often for a budget, and how many people that will reach."""
    if (pricing.budget is None) == (reach is None):
        raise InputError("give either --budget B, to see what it buys, or --reach N, to see what that costs.")
    purse = pricing.read(influencers, reading.options())
    if purse.budget is not None and purse.budget <= 0:
        raise InputError(f"--budget is {pricing.budget}. Give an amount above 0.")
    if purse.currency and not purse.has_fees:
        raise InputError(f"the budget is in {purse.currency}, but no one has a fee. Give --fees FILE or --default-fee.")
    if out:
        about.check_free(files.absolute(out))
    request, excluded = excluding(reading.request(inputs), exclude_users)
    min_posts = fewest_posts(min_posts, is_collected=are_collected(request.inputs))
    with purse.cast(request, min_posts, 1, f"They are left out. {MORE_HISTORY}") as cast:
        planner = Planner(cast.candidates, pool_of(cast.everyone), cast.fees, purse.currency, pricing.max_plays)
        made = planner.for_budget(purse.budget) if purse.budget else planner.for_goal(reach or 1)
        history = planner.history_of(made)
    names = {member.id: member.handle for member in cast.members if member.handle}
    for each in made.influencers:
        each.handle = names.get(each.influencer, each.handle)
    made.network, made.exact_names = cast.network, cast.found.exact_names
    if out:
        from oimp_core.report.page import write_report

        settings = purse.settings() | {"min_posts": min_posts, "candidates": made.candidates}
        facts, planned = about_logs("plan", request, settings, cast), [each.author for each in history]
        facts.roster, facts.overlap = [], overlap_of(history, planned)
        facts.keep_only(planned)
        about.claim(folder := files.absolute(out), facts)
        write_plan(folder, made, [] if cast.found.pseudonymized else history, excluded)
        write_report(folder)
    for warning in made.warnings:
        warn(f"Warning: {warning}")
    if json:
        return say_json(made)
    _say_plan(made)
    if out:
        say(f"Wrote report.html and {TABLE} to {out}. To start this campaign: oimp init DIR --plan {out} --start TIME")


def _say_plan(made: Plan) -> None:
    def shown(amount: float) -> str:
        return money.shown(amount, made.currency)

    rows = [
        (
            made.label(each.influencer),
            each.plays,
            f"{each.new_people:,.1f}",
            *(shown(amount) for amount in (each.fee, each.cost_per_person) if made.has_fees),
            *[shown(money.rounded_down(each.drop_out_fee, each.fee))] * made.has_fees,
            "".join(f"{made.name(other.influencer)} {other.share:.0%}" for other in each.overlaps[:1]),
        )
        for each in made.influencers
    ]
    priced = ("fee", "per new person", "drops out above") if made.has_fees else ()
    say_table(("influencer", "posts", "new people", *priced, "overlaps most with"), rows)
    say()
    reach, bought = made.reach, f"{counted(made.plays, 'post')} by {counted(len(made.influencers), 'influencer')}"
    if made.goal:
        say(f"To reach {made.goal:,} people, the least budget is {shown(made.budget)}.")
    if made.has_fees:
        each_person = shown(money.roughly(made.cost / max(reach.expected, 1)))
        say(f"Book {bought}, for {shown(made.cost)}. That is {each_person} a person.")
    else:
        say(f"Book {bought}. No one has a fee, so the budget counts posts.")
    say(f"Expect {reach.expected:,} people to repost. Four campaigns in five reach {reach.low:,} to {reach.high:,}.")
    say(f"The plain sum of their average reposts is {made.sum_of_retweets:,}, which counts repeats and luck.")
