"""Planning a campaign from a history, and forecasting an edited plan again."""

import os
import re
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import msgspec

from oimp_core import files
from oimp_core.errors import InputError, Message, excerpt
from oimp_core.formats.names import account_named
from oimp_core.limits import MAX_COUNT, MAX_ROUNDS
from oimp_core.logs.cascades import Candidate, Cascades, read_indexes, write_candidates
from oimp_core.logs.order_history import ABOUT_ORDERS
from oimp_core.planning.backtest import FEWEST_POSTS
from oimp_core.planning.cautions import MORE_HISTORY, about_the_history
from oimp_core.planning.left_out import list_left_out
from oimp_core.planning.plan import NAME, TABLE, LeftOut, Plan, read_plan, read_plan_history, read_table, write_plan
from oimp_core.planning.planner import Offers, Planner
from oimp_core.policies.pool import pool_of
from oimp_core.selection.overlap import overlap_of
from oimp_core.selection.resolver import Directory, did_you_mean
from oimp_core.selection.roster import label
from oimp_core.selection.roster_file import RosterRow
from oimp_core.simulation import about

from .base import Context, Param, Request
from .options import ExcludeUsers, LogOptions, OwnRoster, PriceOptions
from .pricing import Pricing, RosterChoice, excluding, hashed

_BENCH = 200
_EDITED_OUT = "you took them out of the table"


class PlanRequest(Request, kw_only=True):
    inputs: Annotated[list[str], Param("Old logs, or a plan's edited plan.csv.", "INPUT...", is_argument=True)]
    pricing: PriceOptions = msgspec.field(default_factory=PriceOptions)
    reach: Annotated[int | None, Param("Find the least budget that reaches so many.", "N", min=1, max=MAX_COUNT)] = None
    with_: Annotated[list[str] | None, Param("Book N posts of someone. May be repeated.", "WHO=N", flag="--with")] = (
        None
    )
    without: Annotated[list[str] | None, Param("Book no post of someone. May be repeated.", "WHO")] = None
    influencers: OwnRoster = None
    min_posts: Annotated[
        int | None, Param("Known posts that a candidate needs; by default 2.", min=1, max=MAX_COUNT)
    ] = None
    exclude_users: ExcludeUsers = None
    out: Annotated[str | None, Param("Write a report, a CSV, and what init --plan needs.", "DIR")] = None
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


def plan(request: PlanRequest, context: Context) -> Plan:
    """Say whom to book how often for a budget, and how many people that will reach."""
    if request.out:
        about.check_free(files.absolute(request.out))
    if folders := [folder for given in request.inputs if (folder := _plan_folder(given))]:
        return _forecast_again(request, context, folders[0])
    if (request.pricing.budget is None) == (request.reach is None):
        raise InputError(
            Message("give either {--budget} B, to see what it buys, or {--reach} N, to see what that costs.")
        )
    pricing = Pricing(request.pricing, context, request.influencers or None, request.reading.options())
    if pricing.currency and not pricing.has_fees:
        text = "the budget is in {}, but no one has a fee. Give {--fees} or {--default-fee}."
        raise InputError(Message(text, pricing.currency), field="default_fee")
    batch, excluded = excluding(request.reading.batch(request.inputs, context), request.exclude_users, context)
    wished, min_posts = _wishes_in(request), request.min_posts or FEWEST_POSTS
    batch = replace(batch, wanted_authors=[account_named(who)[0] for who, _ in wished])
    with pricing.choose_roster(batch, min_posts, 1, f"They are left out. {MORE_HISTORY}") as choice:
        absent, summary = _absent(choice, pricing), choice.found.summary
        members = {each.id: each for each in (*absent, *choice.members)}
        wishes = _resolved(wished, members, choice, pricing)
        offers = _offers(members, pricing.currency, pricing.max_plays, wishes)
        planner = Planner(choice.candidates, pool_of(choice.everyone), offers, summary.last_ms, summary.delays)
        made = planner.for_budget(pricing.budget) if pricing.budget else planner.for_goal(request.reach or 1)
        list_left_out(
            made,
            offers,
            choice.candidates if pricing.own else choice.everyone,
            offered=members.keys(),
            absent=absent,
            dormant=planner.dormant(),
            thin=None if pricing.own else summary,
            min_posts=min_posts,
        )
        is_named = bool(pricing.own or pricing.resolver.prices)
        bench = _bench(choice, made, context, is_named=is_named) if request.out else []
        made.bench = [members[each.author] for each in bench] + [each for each in absent if each.id not in wishes]
        history = planner.history_of([each.id for each in made.everyone])
    made.network, made.exact_names, made.counted = choice.network, choice.found.exact_names, summary.counted
    settings = pricing.settings() | {"min_posts": min_posts, "candidates": made.candidates}
    _conclude(made, planner, members, facts := choice.facts("plan", request.inputs, settings), context)
    if request.out:
        excluded = hashed(excluded) if any(each.codes for each in members.values()) else excluded
        _write(request.out, made, facts, history, excluded, keeps_history=not choice.found.pseudonymized)
    return made


def _wishes_in(request: PlanRequest) -> list[tuple[str, int]]:
    wishes = [(who, 0) for given in request.without or () for who in re.split(r"\s*,\s*", given.strip()) if who]
    for each in (each for given in request.with_ or () for each in re.split(r"\s*,\s*", given.strip())):
        parts = re.fullmatch(r"([^=\s]+|\S+\?\S+?)(?:\s*=\s*([1-9]\d{0,5}))?", each)
        if not parts:
            raise InputError(
                Message("{--with} {}: write it like @anna=2, with 1 post or more.", excerpt(each)), field="with_"
            )
        wishes.append((parts[1], int(parts[2] or 1)))
    return wishes


def _absent(choice: RosterChoice, pricing: Pricing) -> list[RosterRow]:
    """Those whom the user's tables name, and who are not among the logs' candidates."""
    if pricing.own:
        known = {each.author for each in choice.candidates}
        return [each for each in choice.members if each.id not in known]
    directory = Directory([(each.author, each.handle) for each in choice.everyone])
    return [each for each in pricing.resolver.prices or () if each.fee and directory.find(each.id, each.handle) is None]


def _resolved(
    wished: Sequence[tuple[str, int]], members: dict[str, RosterRow], choice: RosterChoice, pricing: Pricing
) -> dict[str, int]:
    """By id. Someone whom nothing else names joins the `members`, if there is a usual fee for them."""
    rows = [*members.values(), *(RosterRow(each.author, each.handle) for each in choice.everyone)]
    directory, wishes = Directory([(each.id, each.handle) for each in rows]), dict[str, int]()
    for given, plays in wished:
        id, handle = account_named(given)
        at = directory.find(given, None) if handle is None else directory.find(id, handle)
        row, option = None if at is None else rows[at], Message("{--with}" if plays else "{--without}")
        if not row and plays and pricing.default_fee and not pricing.own:
            row = members[id] = RosterRow(id, handle, pricing.default_fee)
        if not row:
            advice = " To book someone new, add them to the table of fees or of influencers." * bool(plays)
            text = "{}: {} is not in the history, nor in your tables. Check the spelling.{}"
            hint = did_you_mean(given, ((each.id, each.handle) for each in rows))
            raise InputError(Message(text, option, excerpt(given), hint or advice))
        if plays and row.id not in members:
            lack = "is not among your influencers, or has no fee" if pricing.own else "has no fee"
            raise InputError(Message("{}: {} {}.", option, label(row.id, row.handle), lack))
        if wishes.setdefault(row.id, plays) != plays:
            raise InputError(Message("{}: there are two wishes about {}. Keep one.", option, label(row.id, row.handle)))
    return wishes


def _offers(
    members: dict[str, RosterRow], currency: str | None, max_plays: int | None, wishes: dict[str, int]
) -> Offers:
    fees = {who: each.fee for who, each in members.items() if each.fee}
    packages = {who: each.package for who, each in members.items() if each.package}
    return Offers(fees, currency, max_plays, packages, wishes, {who: each.handle for who, each in members.items()})


def _bench(choice: RosterChoice, made: Plan, context: Context, *, is_named: bool) -> list[Candidate]:
    """All the other candidates if the user has named them, and otherwise the best of a log's many authors."""
    planned = {each.influencer for each in made.influencers}
    others = [each for each in choice.candidates if each.author not in planned]
    if len(others) > _BENCH and not is_named:
        context.note(f"of the {len(others):,} other candidates, the {_BENCH} with the most people a post are kept.")
        return sorted(others, key=lambda each: -each.mean)[:_BENCH]
    return others


def _conclude(
    made: Plan, planner: Planner, members: dict[str, RosterRow], facts: about.About, context: Context
) -> None:
    assert made.basis
    made.basis.next_posts = planner.next_posts([each.id for each in made.everyone])
    for each in made.influencers:
        each.codes = members[each.influencer].codes
    last_post = int(planner.timeline.times.max()) if planner.timeline else None
    made.warnings[:0] = about_the_history(made, last_post, int(time.time() * 1000))
    for warning in made.warnings:
        context.warn(warning)
    made.warnings += (
        note.reason for note in (facts.summary.notes if facts.summary else ()) if note.file == ABOUT_ORDERS
    )


def _write(
    out: str,
    made: Plan,
    facts: about.About,
    history: list[Cascades],
    excluded: list[str],
    *,
    keeps_history: bool = True,
) -> None:
    from oimp_core.report.page import write_report

    folder, planned = files.absolute(out), [each.influencer for each in made.influencers]
    facts.roster, facts.overlap = [], overlap_of(history, planned)
    facts.handles |= {each.influencer: each.handle for each in made.influencers if each.handle}
    facts.keep_only(planned)
    about.claim(folder, facts)
    write_plan(folder, made, history if keeps_history else [], excluded)
    write_report(folder)


def _plan_folder(given: str) -> str | None:
    folder = files.absolute((os.path.dirname(given) or ".") if os.path.basename(given) == TABLE else given)
    return folder if (files.is_url(folder) or os.path.isdir(folder)) and files.exists(f"{folder}/{NAME}") else None


def _forecast_again(request: PlanRequest, context: Context, folder: str) -> Plan:
    if request != PlanRequest(inputs=request.inputs[:1], out=request.out):
        raise InputError(
            Message("an edited plan brings its own history and fees. Give only its {}, and {--out}.", TABLE)
        )
    old, (history, excluded) = read_plan(folder), read_plan_history(folder)
    if not (old.basis and history):
        why = "its history is pseudonymized, and was not kept" if old.basis else "an earlier oimp made it"
        raise InputError(Message("{} cannot be forecast again, since {}. Plan anew, with {--with}.", folder, why))
    table = read_table(folder, old, request.reading.options(), context.note)
    members, plays = {each.id: each for each in (*old.everyone, *table.members)}, dict[str, int]()
    has_fees = any(each.fee for each in table.members)
    for row in table.members:
        place = f"{folder}/{TABLE}, in the row of {label(row.id, row.handle)}"
        if (
            not (count := re.fullmatch(r"(\d{1,7})([.,]0+)?", cell := table.plays[row.id]))
            or int(count[1]) > MAX_ROUNDS
        ):
            raise InputError(f"{place}: {excerpt(cell)} is no number of posts. Give one under plays.")
        if (plays.setdefault(row.id, int(count[1]))) and has_fees and not row.fee:
            raise InputError(f"{place}: the fee is missing.")
    if not any(plays.values()):
        raise InputError(f"{folder}/{TABLE} books no post. Give someone 1 or more under plays.")
    offers = _offers(members, table.currency, None, dict.fromkeys(members, 0) | plays)
    with tempfile.TemporaryDirectory() as scratch:
        planner = Planner(
            read_indexes([write_candidates(history, f"{scratch}/all")]), old.pool, offers, basis=old.basis
        )
        new = planner.for_budget(offers.cost(plays))
    booked = {each.influencer for each in new.influencers}
    left_out = [each for each in old.left_out if each.influencer not in booked]
    left_out[:0] = (
        LeftOut(each.influencer, each.handle, _EDITED_OUT, each.old_posts, each.mean_retweets)
        for each in old.influencers
        if each.influencer not in booked
    )
    counts = Counter(each.reason for each in left_out) + (
        Counter(old.left_out_counts) - Counter(each.reason for each in old.left_out)
    )
    made = msgspec.structs.replace(
        old,
        **{
            key: getattr(new, key)
            for key in ("influencers", "reach", "curve", "cost", "has_fees", "currency", "sum_of_retweets", "warnings")
        },
        budget=max(old.budget, new.cost) if old.has_fees == new.has_fees else new.cost,
        goal=None,
        max_plays=old.max_plays and max(old.max_plays, *plays.values()),
        bench=[each for who, each in members.items() if who not in booked],
        wishes=[],
        left_out=left_out,
        left_out_counts=dict(counts),
        unedited=old.unedited or old.reach,
    )
    if made.budget > old.budget and old.has_fees == new.has_fees:
        made.warnings.append(
            f"The edited plan costs {offers.shown(made.cost)}, and its budget was {offers.shown(old.budget)}."
        )
    _conclude(made, planner, members, facts := about.read_about(folder), context)
    if request.out:
        _write(request.out, made, facts, history, excluded)
    return made
