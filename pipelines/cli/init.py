"""oimp init."""

import os
import re
from hashlib import blake2b
from typing import Annotated

import msgspec
from typer import Argument, Option

from oimp_core import files, wire
from oimp_core.campaign.folder import RecordFolder
from oimp_core.errors import InputError, excerpt
from oimp_core.formats.times import iso, parse_duration, parse_moment
from oimp_core.live import settings as toml
from oimp_core.live.fixed import first_decision
from oimp_core.live.roster_file import read_roster
from oimp_core.live.settings_text import render
from oimp_core.policies import find_policy
from oimp_core.policies.fatigue import parse_fatigue
from oimp_core.selection.roster import label

from .logs import surveyed
from .options import Budget, CampaignFolder, FatigueName, MinPosts, Reading, RosterSize, SeedsPerRound, StopBelow
from .terminal import say, warn


def init(
    folder: CampaignFolder,
    more_history: Annotated[list[str] | None, Argument(hidden=True)] = None,
    *,
    influencers: Annotated[
        str | None, Option(metavar="FILE", help="The roster: an id on each line, or a table.")
    ] = None,
    history: Annotated[list[str] | None, Option(metavar="INPUT...", help="Logs to choose the roster from.")] = None,
    start: Annotated[str, Option(metavar="TIME", help="Of round 1, such as 2024-03-01T09:00Z.")],
    round_length: Annotated[str, Option(help="Such as 6h, 1d or 1w.")] = "1d",
    grace: Annotated[str, Option(help="How long after its end a round waits for stragglers.")] = "0s",
    rounds: Annotated[int | None, Option(min=1, help="By default, the campaign has no end.")] = None,
    seeds_per_round: SeedsPerRound = 1,
    budget: Budget = None,
    stop_below: StopBelow = None,
    policy: Annotated[str | None, Option(help="By default warm with --history, else gt-ucb or fat-gt-ucb.")] = None,
    fatigue: FatigueName = "none",
    tag: Annotated[list[str] | None, Option(help="A hashtag that marks campaign posts. May be repeated.")] = None,
    link: Annotated[list[str] | None, Option(help="A link that marks campaign posts. May be repeated.")] = None,
    source: Annotated[str, Option(help="A folder, -, kafka://BROKERS/TOPIC or pubsub://SUBSCRIPTION.")] = "",
    sink: Annotated[list[str] | None, Option(help="Also to a folder, kafka://BROKERS/TOPIC or pubsub://TOPIC.")] = None,
    name: Annotated[str | None, Option(help="Starts the id of each decision.")] = None,
    k: RosterSize = 50,
    min_posts: MinPosts = 11,
    reading: Reading,
) -> None:
    """Set up a live campaign, and make its first decision."""
    path = files.absolute(folder)
    if bool(influencers) == bool(history) or (more_history and not history):
        raise InputError("give one DIR, and either --influencers FILE or --history INPUT...")
    if any(files.exists(f"{path}/{part}") for part in (toml.NAME, toml.HISTORY, "decisions", "state")):
        raise InputError(f"{folder} holds a campaign already. Give a new folder.")
    start_ms, weariness = parse_moment(start, "--start"), parse_fatigue(fatigue)
    parse_duration(round_length, "--round-length")
    parse_duration(grace, "--grace")
    find_policy(policy or "gt-ucb")
    options, cascades = reading.options(), []
    if influencers:
        roster = read_roster(influencers, options, lambda remark: warn(f"Note: {remark}"))
    else:
        with surveyed(reading.request([*(history or ()), *(more_history or ())]), min_posts, k) as found:
            roster = [toml.Member(id=m.candidate.author, handle=m.candidate.handle) for m in found.roster]
            if found.pseudonymized:
                warn("Note: the history is pseudonymized, so its users cannot be matched. It gives only the roster.")
            else:
                cascades = [member.candidate.fetch_cascades() for member in found.roster]
    policy = policy or ("warm" if cascades else "gt-ucb" if fatigue == "none" else "fat-gt-ucb")
    fingerprint = blake2b(
        msgspec.json.encode([[member.id for member in roster], round_length, tag, link]), digest_size=3
    )
    document = {
        "name": name or f"{iso(start_ms)[:10]}-{fingerprint.hexdigest()}",
        "start": iso(start_ms),
        "round_length": round_length,
        "grace": grace,
        "rounds": rounds,
        "seeds_per_round": seeds_per_round,
        "budget": budget,
        "stop_below": stop_below,
        "policy": policy,
        "fatigue": weariness,
        "roster": msgspec.to_builtins(roster),
        # Without a history to cut, --hashtag can only mean the campaign's.
        "filter": {"hashtags": (tag or []) + ((influencers and reading.hashtag) or []), "links": link or []},
        "input": {key: getattr(options, key) for key in toml.Input.__struct_fields__},
        "source": _endpoint(source, "subscription") if source else {"kind": "folder"},
        "sink": [_endpoint(each, "topic") for each in sink or ()],
    }
    settings = toml.settings_from(document)
    decision = first_decision(settings, cascades)
    if cascades:
        files.write(f"{path}/{toml.HISTORY}", wire.encode(cascades), durable=True)
    files.write(f"{path}/{toml.NAME}", render(settings).encode(), replace=False, durable=True)
    if not files.is_url(path):
        os.makedirs(f"{path}/inbox", exist_ok=True)
    RecordFolder(path).issue(decision, durable=True)
    handles = {member.id: member.handle for member in roster}
    say(f"Wrote {folder}/{toml.NAME}, with {len(roster):,} influencers.")
    say(f"Round 1: ask {', '.join(label(seed.influencer, handles[seed.influencer]) for seed in decision.seeds)}.")
    say(f"Next: {'' if source else f'put exports in {folder}/inbox, and '}run oimp run {folder}")


def _endpoint(given: str, pubsub_key: str) -> dict[str, str]:
    if given in ("-", "stdin"):
        return {"kind": "stdin"}
    if given.startswith("pubsub://"):
        return {"kind": "pubsub", pubsub_key: given.removeprefix("pubsub://")}
    if not given.startswith("kafka://"):
        return {"kind": "folder", "path": files.absolute(given)}
    if "@" in given:
        raise InputError("a Kafka address must hold no credentials. Set OIMP_KAFKA_SASL_USERNAME and _PASSWORD.")
    if not (parts := re.fullmatch(r"kafka://([^/]+)/([\w.-]+)", given)):
        raise InputError(f"{excerpt(given)} is no Kafka address. Write it like kafka://host:9092/topic.")
    return {"kind": "kafka", "brokers": parts[1], "topic": parts[2]}
