"""Setting up a live campaign, from a list, a history or a plan."""

from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Annotated, NamedTuple

import msgspec

from oimp_core import files, money
from oimp_core.campaign.in_memory import first_decision
from oimp_core.campaign.records import Decision
from oimp_core.config.endpoints import SOURCES, Jetstream, parse_sink, parse_source
from oimp_core.config.settings import Input, Settings, parse_start, settings_from
from oimp_core.errors import InputError, Message, described
from oimp_core.formats.kinds import mismatch
from oimp_core.formats.names import network_of
from oimp_core.formats.options import ReadOptions
from oimp_core.formats.times import iso, parse_duration
from oimp_core.limits import MAX_ROSTER, MAX_ROUNDS
from oimp_core.logs.cascades import Cascades
from oimp_core.logs.summary import Summary
from oimp_core.planning.plan import Plan, read_plan, read_plan_history, read_table
from oimp_core.policies import find_policy
from oimp_core.policies.fatigue import parse_fatigue
from oimp_core.policies.pool import Pool
from oimp_core.selection.rate_card import as_typed
from oimp_core.selection.roster import label
from oimp_core.selection.roster_file import Excluded, RosterRow
from oimp_core.simulation import about
from oimp_core.simulation.synth import is_synthetic
from oimp_core.store.campaign import EXCLUDED, CampaignStore, PlannedReach

from ..batch.request import BatchRequest
from .base import Context, Param, Request, option
from .deals import BookRequest, book
from .logs import are_collected, fewest_posts
from .options import (
    BookingOptions,
    CampaignFolder,
    ExcludeUsers,
    FatigueName,
    LogOptions,
    MaybeMinPosts,
    OwnRoster,
    SeedsPerRound,
    StopBelow,
)
from .pricing import Pricing, excluding, hashed

_PSEUDONYMIZED = "the history is pseudonymized, so its users cannot be matched. It gives only the roster."
_SOURCES = ", ".join(kind.EXAMPLE for kind in SOURCES.values())


class InitRequest(Request, kw_only=True):
    folder: CampaignFolder
    more_history: Annotated[list[str] | None, Param(is_argument=True, is_hidden=True)] = None
    influencers: OwnRoster = None
    history: Annotated[list[str] | None, Param("Old logs, to learn from.", "INPUT...")] = None
    plan: Annotated[str | None, Param("Take roster, fees and budget from oimp plan --out.", "DIR")] = None
    start: Annotated[str, Param("Of round 1, such as 2024-03-01T09:00Z.", "TIME")]
    round_length: Annotated[str, Param("Such as 6h, 1d or 1w.")] = "1d"
    grace: Annotated[str, Param("How long after its end a round waits for stragglers.")] = "0s"
    rounds: Annotated[int | None, Param("By default, the campaign has no end.", min=1, max=MAX_ROUNDS)] = None
    seeds_per_round: SeedsPerRound = 1
    booking: BookingOptions = msgspec.field(default_factory=BookingOptions)
    exclude_users: ExcludeUsers = None
    stop_below: StopBelow = None
    policy: Annotated[str | None, Param("By default fitted with a history, else gt-ucb or fat-gt-ucb.")] = None
    fatigue: FatigueName = "none"
    tag: Annotated[list[str] | None, Param("Hashtags that mark campaign posts. May be repeated.")] = None
    link: Annotated[list[str] | None, Param("A link that marks campaign posts. May be repeated.")] = None
    source: Annotated[str, Param(f"One of: {_SOURCES}.")] = ""
    sink: Annotated[list[str] | None, Param("Also to a folder, kafka://BROKERS/TOPIC or pubsub://TOPIC.")] = None
    name: Annotated[str | None, Param("Starts the id of each decision.")] = None
    title: Annotated[str | None, Param("What reports and the page call the campaign.")] = None
    k: Annotated[int | None, Param("Influencers on the roster; by default 50.", flag="-k", min=1, max=MAX_ROSTER)] = (
        None
    )
    min_posts: MaybeMinPosts = None
    books_choices: bool = (
        False  # at once, as packages: the posts that the user has forced into the plan, and its packages
    )
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


class NewCampaign(NamedTuple):
    settings: Settings
    decision: Decision
    excluded: int  # users


@dataclass
class _Basis:
    """What a campaign starts from."""

    pricing: Pricing
    roster: list[RosterRow]
    cascades: list[Cascades] = field(default_factory=list)
    pool: Pool | None = None
    network: str | None = None
    exact_names: bool = False
    summary: Summary | None = None  # of the history
    synthetic: bool = False
    excluded: list[str] = field(default_factory=list)
    bench: list[RosterRow] = field(default_factory=list)
    planned: PlannedReach | None = None


def init(request: InitRequest, context: Context) -> NewCampaign:
    """Set up a live campaign, and make its first decision."""
    store, history = CampaignStore(request.folder), request.history or []
    if not (request.influencers or history or request.plan or request.booking.offers) or (
        request.more_history and not history
    ):
        raise InputError(
            Message("give one DIR, and {--plan} DIR, or else --influencers FILE, --history INPUT... or both.")
        )
    if request.plan and (request.influencers or history or request.k or request.min_posts):
        text = "a plan has its own roster and history. Leave out --influencers, --history, -k and --min-posts."
        raise InputError(text, field="plan")
    if store.is_in_use():
        raise InputError(f"{request.folder} holds a campaign already. Give a new folder.", field="folder")
    start, fatigue = iso(parse_start(request.start, option("start"))), parse_fatigue(request.fatigue)
    parse_duration(request.round_length, option("round_length"))
    parse_duration(request.grace, option("grace"))
    find_policy(request.policy or "gt-ucb")
    source, batch = parse_source(request.source), request.reading.batch(history + (request.more_history or []), context)
    batch, excluded = excluding(batch, request.exclude_users, context)
    if request.plan:
        basis = _from_plan(files.absolute(request.plan), request.booking, batch.options, context)
    else:
        pricing = Pricing(request.booking, context, request.influencers or None, request.reading.options())
        basis = _from_history(request, batch, pricing, context) if history else _from_list(pricing)
    options = replace(batch.options, exact_names=batch.options.exact_names or basis.exact_names)
    of_history = (basis.summary.counted or ["repost"]) if basis.summary else []
    if basis.summary:  # the campaign's users must get the ids that they have in the history
        rules = basis.summary.rules or 2
        options = replace(
            options, rules=rules, handles=options.handles or (rules >= 3 and "user" in basis.summary.handles)
        )
    count = options.count or (of_history if of_history != ["repost"] else [])
    for member in basis.roster:
        if package := member.package:
            text = "{} sells a package. To book it whole, use {oimp book} DIR {} --posts {} --fee {}."
            context.note(Message(text, label(member.id, member.handle), member.id, package[0], money.plain(package[1])))
    has_codes, is_by_code = any(member.codes for member in basis.roster), {"order", "click"} & {*count}
    if is_by_code and (codeless := [member.id for member in basis.roster if not member.codes]):
        text = "no order or click can name {} by a code. Give the roster a column of codes, or use {oimp set}."
        context.warn(Message(text, ", ".join(codeless[:20]) if has_codes else "anyone"))
    elif has_codes and not (count or basis.cascades):
        context.note(Message("the roster has codes. To count customers by them, give {--count} order."))
    if basis.cascades and count and {*count} != {*of_history}:
        context.warn(mismatch(of_history, count))
    if has_codes:
        excluded = hashed(excluded)
    excluded, ids = list(dict.fromkeys([*excluded, *basis.excluded])), [member.id for member in basis.roster]
    policy = request.policy or ("fitted" if basis.cascades else "gt-ucb" if request.fatigue == "none" else "fat-gt-ucb")
    fingerprint = blake2b(msgspec.json.encode([ids, request.round_length, request.tag, request.link]), digest_size=3)
    tags = (request.tag or []) + ((not history and request.reading.hashtag) or [])  # with no history, it means these
    document = {key: getattr(request, key) for key in ("title", "round_length", "grace", "rounds", "seeds_per_round")}
    document |= {
        key: getattr(basis.pricing, key) for key in ("budget", "currency", "default_fee", "max_plays", "cooldown")
    }
    document |= {
        "name": request.name or f"{start[:10]}-{fingerprint.hexdigest()}",
        "synthetic": basis.synthetic,
        "start": start,
        "exclude_users": EXCLUDED if request.exclude_users or excluded else None,
        "count": list(count),
        "history_count": of_history if basis.cascades else [],
        "stop_below": request.stop_below,
        "policy": policy,
        "pool": msgspec.to_builtins(basis.pool) if policy == "fitted" else None,
        "fatigue": fatigue,
        "roster": _as_members(basis.roster),
        "bench": _as_members(basis.bench),
        "filter": {"hashtags": " ".join(tags).replace(",", " ").split(), "links": request.link or []},
        "input": {key: getattr(options, key) for key in Input.__struct_fields__},
        "source": source,
        "sink": [parse_sink(each) for each in request.sink or ()],
        "collect": {"network": basis.network or network_of(ids)},
    }
    settings = settings_from(document)
    if problem := settings.source.unmatchable(settings.fees):
        raise InputError(problem, field="source")
    if isinstance(settings.source, Jetstream) and Excluded.of(excluded).handles:
        context.note(
            f"Jetstream names no handles, so only the DIDs in {request.exclude_users or EXCLUDED} are excluded."
        )
    decision = first_decision(settings.terms(), basis.cascades)
    if options.tables:
        store.remember_tables(list(options.tables))
    store.create(settings, basis.cascades, excluded, decision, basis.planned)
    if request.books_choices and request.plan:
        _book_choices(request.folder, read_plan(files.absolute(request.plan)), context)
    return NewCampaign(settings, decision, len(excluded))


def _book_choices(folder: str, plan: Plan, context: Context) -> None:
    for each in (each for each in plan.influencers if each.wished or each.package):
        try:
            book(
                BookRequest(folder=folder, influencer=each.influencer, posts=each.plays, fee=as_typed(each.cost, None)),
                context,
            )
        except InputError as error:  # the campaign has started all the same
            context.warn(Message("{} was not booked: {}", plan.name(each.influencer), described(error)))


def _as_members(rows: list[RosterRow]) -> object:
    return msgspec.to_builtins([msgspec.structs.replace(each, package=None) for each in rows])


def _from_list(pricing: Pricing) -> _Basis:
    return _Basis(pricing, pricing.resolver.priced(pricing.resolver.own or ()))


def _from_history(request: InitRequest, batch: BatchRequest, pricing: Pricing, context: Context) -> _Basis:
    min_posts, or_fewer = fewest_posts(request.min_posts, batch.inputs), not request.k and are_collected(batch.inputs)
    batch = replace(batch, options=replace(batch.options, count_is_a_wish=True))
    with pricing.choose_roster(batch, min_posts, request.k or 50, "They start untried.", or_fewer=or_fewer) as choice:
        found, by_id = choice.found, {member.id: member for member in choice.members}
        roster = choice.members if pricing.own else [by_id[member.candidate.author] for member in found.roster]
        basis = _Basis(pricing, roster, network=choice.network, exact_names=found.exact_names, summary=found.summary)
        basis.synthetic = is_synthetic(batch.inputs)
        if found.pseudonymized:
            context.note(_PSEUDONYMIZED)
        else:
            basis.cascades = [member.candidate.fetch_cascades() for member in found.roster]
            basis.pool = choice.pool_for("fitted")
    return basis


def _from_plan(folder: str, given: BookingOptions, options: ReadOptions, context: Context) -> _Basis:
    """The table gives the roster and the fees, so that it can be edited. Options win over the plan."""
    plan = read_plan(folder)
    own = read_table(folder, plan, options, context.note)
    pricing = Pricing(given, context, own, options)
    pricing.budget, pricing.max_plays = pricing.budget or plan.budget, pricing.max_plays or plan.max_plays
    basis, (cascades, excluded) = _from_list(pricing), read_plan_history(folder)
    ids, known = {member.id for member in basis.roster}, plan.everyone
    basis.bench = pricing.resolver.repriced([each for each in known if each.id not in ids])
    basis.cascades, basis.excluded = cascades, excluded
    if untried := ids - {each.id for each in known}:
        context.note(f"the plan has no history of {', '.join(sorted(untried))}. They start untried.")
    elif not basis.cascades:
        context.note(_PSEUDONYMIZED)
    basis.pool, basis.network, basis.exact_names = plan.pool, plan.network, plan.exact_names
    if {(each.id, each.fee) for each in basis.roster} == {
        (each.id, each.fee) for each in known[: len(plan.influencers)]
    }:
        basis.planned = PlannedReach(
            **msgspec.structs.asdict(plan.reach), cost=plan.cost, posts=plan.plays, is_unsteady=plan.is_unsteady
        )
    else:
        context.note(
            "the plan's forecast is for other influencers or fees, so the campaign is not measured against it."
        )
    facts = about.read_about(folder)
    basis.synthetic, basis.summary = facts.synthetic, facts.summary
    return basis
