"""Planning a campaign."""

from typing import Annotated

import msgspec

from oimp_core import files
from oimp_core.errors import InputError, Message
from oimp_core.limits import MAX_COUNT
from oimp_core.logs.cascades import Candidate
from oimp_core.logs.order_history import ABOUT_ORDERS
from oimp_core.planning.plan import Plan, write_plan
from oimp_core.planning.planner import MORE_HISTORY, Planner
from oimp_core.policies.pool import pool_of
from oimp_core.selection.overlap import overlap_of
from oimp_core.simulation import about

from .base import Context, Param, Request
from .logs import fewest_posts
from .options import ExcludeUsers, Inputs, LogOptions, MaybeMinPosts, OwnRoster, PriceOptions
from .pricing import Pricing, RosterChoice, excluding, hashed

_BENCH = 200


class PlanRequest(Request, kw_only=True):
    inputs: Inputs
    pricing: PriceOptions = msgspec.field(default_factory=PriceOptions)
    reach: Annotated[int | None, Param("Find the least budget that reaches so many.", "N", min=1, max=MAX_COUNT)] = None
    influencers: OwnRoster = None
    min_posts: MaybeMinPosts = None
    exclude_users: ExcludeUsers = None
    out: Annotated[str | None, Param("Write a report, a CSV, and what init --plan needs.", "DIR")] = None
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


def plan(request: PlanRequest, context: Context) -> Plan:
    """Say whom to book how often for a budget, and how many people that will reach."""
    if (request.pricing.budget is None) == (request.reach is None):
        raise InputError(
            Message("give either {--budget} B, to see what it buys, or {--reach} N, to see what that costs.")
        )
    pricing = Pricing(request.pricing, context, request.influencers or None, request.reading.options())
    if pricing.currency and not pricing.has_fees:
        text = "the budget is in {}, but no one has a fee. Give {--fees} or {--default-fee}."
        raise InputError(Message(text, pricing.currency), field="default_fee")
    if folder := request.out and files.absolute(request.out):
        about.check_free(folder)
    batch, excluded = excluding(request.reading.batch(request.inputs, context), request.exclude_users, context)
    min_posts = fewest_posts(request.min_posts, request.inputs)
    with pricing.choose_roster(batch, min_posts, 1, f"They are left out. {MORE_HISTORY}") as choice:
        planner = Planner(choice.candidates, pool_of(choice.everyone), choice.fees, pricing.currency, pricing.max_plays)
        made = planner.for_budget(pricing.budget) if pricing.budget else planner.for_goal(request.reach or 1)
        history, planned = planner.history_of(made), [each.influencer for each in made.influencers]
        bench = (
            _bench(choice, planned, context, is_named=bool(pricing.own or pricing.resolver.prices)) if folder else []
        )
        history += (each.fetch_cascades() for each in bench)
    members = {member.id: member for member in choice.members}
    made.bench = [members[each.author] for each in bench]
    for each in made.influencers:
        each.handle, each.codes = members[each.influencer].handle or each.handle, members[each.influencer].codes
    on_posts = [note.reason for note in choice.found.summary.notes if note.file == ABOUT_ORDERS]
    warnings, made.warnings = made.warnings, on_posts + made.warnings  # those notes have been told
    made.network, made.exact_names = choice.network, choice.found.exact_names
    made.counted = choice.found.summary.counted
    if folder:
        from oimp_core.report.page import write_report

        settings = pricing.settings() | {"min_posts": min_posts, "candidates": made.candidates}
        facts = choice.facts("plan", request.inputs, settings)
        facts.roster, facts.overlap = [], overlap_of(history, planned)
        facts.keep_only(planned)
        about.claim(folder, facts)
        write_plan(
            folder,
            made,
            [] if choice.found.pseudonymized else history,
            hashed(excluded) if any(each.codes for each in choice.members) else excluded,
        )
        write_report(folder)
    for warning in warnings:
        context.warn(warning)
    return made


def _bench(choice: RosterChoice, planned: list[str], context: Context, *, is_named: bool) -> list[Candidate]:
    """All the other candidates if the user has named them, and otherwise the best of a log's many authors."""
    others = [each for each in choice.candidates if each.author not in planned]
    if len(others) > _BENCH and not is_named:
        context.note(
            f"of the {len(others):,} other candidates, the {_BENCH} with the most people a post stay on the bench."
        )
        return sorted(others, key=lambda each: -each.sizes().mean())[:_BENCH]
    return others
