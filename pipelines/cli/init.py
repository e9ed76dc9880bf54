"""oimp init."""

import os
import re
from dataclasses import replace
from hashlib import blake2b
from typing import Annotated

import msgspec
from typer import Argument, Option

from oimp_core import files, wire
from oimp_core.campaign.folder import RecordFolder
from oimp_core.errors import InputError, excerpt
from oimp_core.formats.names import network_of
from oimp_core.formats.times import iso, parse_duration
from oimp_core.limits import MAX_ROSTER, MAX_ROUNDS
from oimp_core.live import jetstream_address
from oimp_core.live import settings as toml
from oimp_core.live.fixed import first_decision
from oimp_core.live.narration import Narrator
from oimp_core.live.settings_text import render
from oimp_core.policies import find_policy
from oimp_core.policies.fatigue import parse_fatigue
from oimp_core.selection.roster_file import Excluded
from oimp_core.stored import to_csv

from .casting import ExcludeUsers, OwnRoster, Paying, excluding
from .options import CampaignFolder, FatigueName, MaybeMinPosts, Reading, SeedsPerRound, StopBelow
from .starts import from_history, from_list, from_plan
from .terminal import note, say


def init(
    folder: CampaignFolder,
    more_history: Annotated[list[str] | None, Argument(hidden=True)] = None,
    *,
    influencers: OwnRoster = None,
    history: Annotated[list[str] | None, Option(metavar="INPUT...", help="Old logs, to learn from.")] = None,
    plan: Annotated[
        str | None, Option(metavar="DIR", help="Take roster, fees and budget from oimp plan --out.")
    ] = None,
    start: Annotated[str, Option(metavar="TIME", help="Of round 1, such as 2024-03-01T09:00Z.")],
    round_length: Annotated[str, Option(help="Such as 6h, 1d or 1w.")] = "1d",
    grace: Annotated[str, Option(help="How long after its end a round waits for stragglers.")] = "0s",
    rounds: Annotated[int | None, Option(min=1, max=MAX_ROUNDS, help="By default, the campaign has no end.")] = None,
    seeds_per_round: SeedsPerRound = 1,
    paying: Paying,
    exclude_users: ExcludeUsers = None,
    stop_below: StopBelow = None,
    policy: Annotated[str | None, Option(help="By default fitted with a history, else gt-ucb or fat-gt-ucb.")] = None,
    fatigue: FatigueName = "none",
    tag: Annotated[list[str] | None, Option(help="Hashtags that mark campaign posts. May be repeated.")] = None,
    link: Annotated[list[str] | None, Option(help="A link that marks campaign posts. May be repeated.")] = None,
    source: Annotated[
        str, Option(help="A folder, -, jetstream://HOST, kafka://BROKERS/TOPIC or pubsub://SUBSCRIPTION.")
    ] = "",
    sink: Annotated[list[str] | None, Option(help="Also to a folder, kafka://BROKERS/TOPIC or pubsub://TOPIC.")] = None,
    name: Annotated[str | None, Option(help="Starts the id of each decision.")] = None,
    title: Annotated[str | None, Option(help="What reports and the page call the campaign.")] = None,
    k: Annotated[
        int | None, Option("-k", min=1, max=MAX_ROSTER, help="Influencers on the roster; by default 50.")
    ] = None,
    min_posts: MaybeMinPosts = None,
    reading: Reading,
) -> None:
    """Set up a live campaign, and make its first decision."""
    path = files.absolute(folder)
    if not (influencers or history or plan) or (more_history and not history):
        raise InputError("give one DIR, and --plan DIR, or else --influencers FILE, --history INPUT... or both.")
    if plan and (influencers or history or k or min_posts):
        raise InputError(
            "a plan has its own roster and history. Leave out --influencers, --history, -k and --min-posts."
        )
    if any(files.exists(f"{path}/{part}") for part in (toml.NAME, toml.HISTORY, "decisions", "state")):
        raise InputError(f"{folder} holds a campaign already. Give a new folder.")
    start_ms, weariness = toml.parse_start(start, "--start"), parse_fatigue(fatigue)
    parse_duration(round_length, "--round-length")
    parse_duration(grace, "--grace")
    find_policy(policy or "gt-ucb")
    origin = _source(source)
    request, excluded = excluding(reading.request([*(history or ()), *(more_history or ())]), exclude_users)
    if plan:
        start_from = from_plan(files.absolute(plan), paying, request.options)
    else:
        purse = paying.read(influencers, reading.options())
        start_from = from_history(request, purse, k, min_posts) if history else from_list(purse)
    purse, roster, cascades = start_from.purse, start_from.roster, start_from.cascades
    options = replace(request.options, exact_names=request.options.exact_names or start_from.exact_names)
    excluded = list(dict.fromkeys([*excluded, *start_from.excluded]))
    policy = policy or ("fitted" if cascades else "gt-ucb" if fatigue == "none" else "fat-gt-ucb")
    fingerprint = blake2b(
        msgspec.json.encode([[member.id for member in roster], round_length, tag, link]), digest_size=3
    )
    tags = (tag or []) + ((not history and reading.hashtag) or [])  # with no history to cut, it can only mean these
    document = {
        "name": name or f"{iso(start_ms)[:10]}-{fingerprint.hexdigest()}",
        "title": title,
        "synthetic": start_from.synthetic,
        "start": iso(start_ms),
        "round_length": round_length,
        "grace": grace,
        "rounds": rounds,
        "seeds_per_round": seeds_per_round,
        "budget": purse.budget,
        "currency": purse.currency,
        "default_fee": purse.default_fee,
        "max_plays": purse.given.max_plays,
        "cooldown": paying.cooldown,
        "exclude_users": toml.EXCLUDED if exclude_users or excluded else None,
        "stop_below": stop_below,
        "policy": policy,
        "pool": msgspec.to_builtins(start_from.pool) if policy == "fitted" else None,
        "fatigue": weariness,
        "roster": msgspec.to_builtins(roster),
        "filter": {"hashtags": " ".join(tags).replace(",", " ").split(), "links": link or []},
        "input": {key: getattr(options, key) for key in toml.Input.__struct_fields__},
        "source": origin,
        "sink": [_endpoint(each, "topic") for each in sink or ()],
        "collect": {"network": start_from.network or network_of([str(member.id) for member in roster])},
    }
    settings = toml.settings_from(document)
    if problem := settings.unmatchable(settings.fees):
        raise InputError(problem)
    if isinstance(settings.source, toml.Jetstream) and Excluded.of(excluded).handles:
        note(f"Jetstream names no handles, so only the DIDs in {exclude_users or toml.EXCLUDED} are excluded.")
    decision = first_decision(settings.terms(), cascades)
    if settings.exclude_users:
        files.write(f"{path}/{toml.EXCLUDED}", to_csv(["id"], zip(excluded)), durable=True)
    if cascades:
        files.write(f"{path}/{toml.HISTORY}", wire.encode(cascades), durable=True)
    files.write(f"{path}/{toml.NAME}", render(settings).encode(), replace=False, durable=True)
    if not files.is_url(path):
        os.makedirs(f"{path}/inbox", exist_ok=True)
    RecordFolder(path).issue(decision, durable=True)
    fees = sorted(member.fee for member in roster if member.fee)
    narrator = Narrator({m.id: m.handle for m in roster if m.handle}, purse.currency, shows_money=bool(fees))
    span = f", at {' to '.join(dict.fromkeys(map(narrator.amount, (fees[0], fees[-1]))))} a post" if fees else ""
    say(f"Wrote {folder}/{toml.NAME}, with {len(roster):,} influencers{span}.")
    if settings.exclude_users:
        say(f"{len(excluded):,} users never count as reach.")
    say(*narrator.records([decision]))
    fill = f"run oimp collect --campaign {folder}" if settings.collect.network else f"put exports in {folder}/inbox"
    say(f"Next: {'' if source else f'{fill}, and '}run oimp run {folder}")


def _source(given: str) -> dict[str, str]:
    if given.startswith(jetstream_address.SCHEMES):
        jetstream_address.Address.of(given)
        return {"kind": "jetstream", "address": given}
    return _endpoint(given, "subscription") if given else {"kind": "folder"}


def _endpoint(given: str, pubsub_key: str) -> dict[str, str]:
    if given.startswith(jetstream_address.SCHEMES):
        raise InputError("Jetstream can only be read. Give it as --source.")
    if given in ("-", "stdin"):
        return {"kind": "stdin"}
    if given.startswith("pubsub://"):
        return {"kind": "pubsub", pubsub_key: given.removeprefix("pubsub://")}
    if not given.startswith("kafka://"):
        return {"kind": "folder", "path": files.absolute(given)}
    if "@" in given:
        raise InputError("a Kafka address must hold no credentials. Set OIMP_KAFKA_SASL_USERNAME and _PASSWORD.")
    if not (parts := re.fullmatch(r"kafka://([^/]+)/([\w.-]+)", given)):
        raise InputError(f"{excerpt(given)} is not a Kafka address. Write it like kafka://host:9092/topic.")
    return {"kind": "kafka", "brokers": parts[1], "topic": parts[2]}
