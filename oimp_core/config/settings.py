"""The settings in `campaign.toml`, and which of them are fixed by the first run, since past results depend on them."""

import difflib
import re
import tomllib
from datetime import date, datetime
from typing import Annotated, Any, Literal

import msgspec

from .. import files, wire
from ..campaign.terms import LiveTerms, Schedule
from ..errors import InputError, Message, excerpt
from ..formats.containers.streams import wide_encoding
from ..formats.kinds import parse_kinds
from ..formats.options import LabelFilter, ReadOptions
from ..formats.times import iso, parse_duration, parse_moment, to_ms
from ..limits import MAX_SHARDS, START_YEARS
from ..policies.pool import Pool
from .endpoints import SOURCES, Folder, Jetstream, Kafka, KafkaSink, Sink, Source, Strict, Text

VERSION = 1
_PLAIN = "name seeds_per_round budget stop_below policy fatigue seed shards filter max_plays cooldown pool"
_INSTEAD = {"roster": "pause, resume, add or remove"}
_INSTEAD |= dict.fromkeys(("fee", "budget", "rounds", "max_plays", "cooldown", "filter"), "set")


class RosterMember(Strict):
    id: Text | int
    handle: str | None = None
    fee: float | None = None
    codes: list[Text] = []


class Filter(Strict):
    hashtags: list[Text] = []
    links: list[Text] = []
    posts: list[Text | int] = []


class Input(Strict):
    columns: dict[str, str] = {}
    date_order: str | None = None
    encoding: str | None = None
    skip_ruined_ids: bool = False
    exact_names: bool = False
    handles: bool = False
    rules: int = 2  # by which names get their ids; release 0.2 left it out


class Collect(Strict):
    network: Literal["bluesky", "mastodon", "x"] | None = None
    service: Text | None = None


class Settings(Strict, kw_only=True):
    version: int = VERSION
    name: Annotated[str, msgspec.Meta(pattern=r"^[\w.-]+$")]
    title: Text | None = None
    synthetic: bool = False  # so that reports say so
    archived: bool = False  # the page lists it apart
    start: Any
    round_length: str
    grace: str = "0s"
    rounds: int | None = None
    seeds_per_round: int = 1
    budget: float | None = None
    currency: Text | None = None
    default_fee: Annotated[float, msgspec.Meta(gt=0)] | None = None
    max_plays: int | None = None
    cooldown: int = 0
    count: str | list[str] = []  # the kinds of activation
    exclude_users: Text | None = None  # a file in the campaign's folder, with an id on each line
    stop_below: float | None = None
    policy: str = "gt-ucb"
    fatigue: str | list[float] = "none"
    seed: int = 0
    shards: Annotated[int, msgspec.Meta(ge=1, le=MAX_SHARDS)] = 16
    roster: list[RosterMember | Text | int]
    bench: list[RosterMember] = []  # other candidates of the plan
    filter: Filter = msgspec.field(default_factory=Filter)
    input: Input = msgspec.field(default_factory=Input)
    source: Source = msgspec.field(default_factory=Folder)
    sink: list[Sink] = []
    collect: Collect = msgspec.field(default_factory=Collect)
    pool: Pool | None = None
    history_count: list[str] = []  # the kinds that history.bin holds

    @property
    def members(self) -> list[RosterMember]:
        return [member if isinstance(member, RosterMember) else RosterMember(id=member) for member in self.roster]

    @property
    def fees(self) -> dict[str, float | None]:
        return {str(member.id): self.fee_of(member) for member in self.members}

    def fee_of(self, member: RosterMember) -> float | None:
        return self.default_fee if member.fee is None else member.fee

    def terms(self, first_rules_until: int = 0) -> LiveTerms:
        return LiveTerms(
            [str(member.id) for member in self.members],
            seeds_per_round=self.seeds_per_round,
            rounds=self.rounds,
            policy=self.policy,
            fatigue=self.fatigue,
            seed=self.seed,
            fees={influencer: fee for influencer, fee in self.fees.items() if fee is not None},
            budget=self.budget,
            stop_below=self.stop_below,
            name=self.name,
            max_plays=self.max_plays,
            cooldown=self.cooldown,
            pool=self.pool,
            bench=[str(member.id) for member in self.bench],
            currency=self.currency,
            first_rules_until=first_rules_until,
        )

    def schedule(self) -> Schedule:
        start_ms = parse_start(self.start.isoformat() if isinstance(self.start, date) else str(self.start), "start")
        length = parse_duration(self.round_length, "round_length")
        if length < 1000:
            raise InputError(f"round_length is {self.round_length}. Give 1s or more.")
        return Schedule(start_ms, length, parse_duration(self.grace, "grace"))

    def read_options(self) -> ReadOptions:
        labels = LabelFilter(tuple(self.filter.hashtags), tuple(self.filter.links))
        return ReadOptions(**msgspec.structs.asdict(self.input), labels=labels, count=parse_kinds(self.count))

    def check(self) -> None:
        self.terms()
        self.schedule()
        if {"like", "click", "order"} & {*self.read_options().count} and isinstance(self.source, Jetstream):
            raise InputError(
                "oimp asks Jetstream only for posts and reposts, so it can count reposts and comments.", field="count"
            )
        self.source.check()
        if self.fatigue != "none" and self.policy == "gt-ucb":
            raise InputError("fatigue is set, but the policy gt-ucb ignores it. Use fat-gt-ucb, or set it to none.")
        if self.policy == "oracle":
            raise InputError("the oracle must know the future, and so cannot run a live campaign. Use fitted.")
        if any(
            isinstance(sink, KafkaSink) and self.source == Kafka(brokers=sink.brokers, topic=sink.topic)
            for sink in self.sink
        ):
            raise InputError("a sink's topic is also the source's. Give the decisions a topic of their own.")


def parse_start(text: str, what: str) -> int:
    first, last = (to_ms(datetime(year, 1, 1)) for year in (START_YEARS.start, START_YEARS.stop))
    if not first <= (start_ms := parse_moment(text, what)) < last:
        raise InputError(
            Message(
                "{} is {}. Give a time in the years {} to {}.", what, excerpt(text), START_YEARS[0], START_YEARS[-1]
            )
        )
    return start_ms


def read_text(path: str) -> str:
    content = files.read(path)
    return content.decode(wide_encoding(content) or "utf-8-sig")


def read_settings(path: str) -> Settings:
    try:
        return settings_from(tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as error:
        hint = ' Write a path with slashes, as in "D:/exports".' * bool(re.search(r"'\\'|hex value", str(error)))
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8. Save it again in that encoding.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def settings_from(document: dict[str, Any]) -> Settings:
    wire.check_version(document.get("version", VERSION), VERSION, "it")
    try:
        settings = msgspec.convert(document, Settings)
    except msgspec.ValidationError as error:
        raise InputError(_explained(str(error))) from None
    settings.check()
    return settings


def _explained(message: str) -> str:
    cause, _, place = message.partition(" - at `$.")
    place = place.rstrip("`")
    if unknown := re.search(r"unknown field `(.*)`", cause, re.S):
        kinds = (Settings, RosterMember, Filter, Input, Collect, KafkaSink, *SOURCES.values())
        near = difflib.get_close_matches(unknown[1], {key for kind in kinds for key in kind.__struct_fields__}, 1)
        hint = f"Did you mean {near[0]}?" if near else "Remove it."
        if near == [unknown[1]]:
            hint = "It belongs elsewhere; top-level keys go above the first [section]."
        return f"the key {excerpt(unknown[1])}{f' in {place}' if place else ''} is unknown. {hint}"
    return f"{place + ': ' if place else ''}{cause.replace('`', '').replace('Object missing', 'Missing')}."


class FixedSettings(msgspec.Struct):
    version: int
    settings: dict[str, object]
    first_rules_until: int | None = None  # release 0.1 left this and the next out: see store/legacy.py
    exact_names: bool = False


def fixed_values(settings: Settings) -> dict[str, object]:
    """As JSON gives them back."""
    schedule, terms = settings.schedule(), settings.terms()
    fixed = {key: getattr(settings, key) for key in _PLAIN.split()} | {
        key: getattr(settings.input, key) for key in ("exact_names", "rules")
    }
    fixed |= {"roster": terms.roster, "fee": terms.fees, "bench": terms.bench}
    fixed |= {"start": schedule.start_ms, "round_length": schedule.length_ms, "grace": schedule.grace_ms}
    return msgspec.json.decode(msgspec.json.encode(fixed), type=dict[str, object])


def edit_refused(path: str, key: str, was: object) -> InputError:
    if isinstance(was, int) and key in ("start", "round_length", "grace"):
        was = iso(was) if key == "start" else f"{was / 1000:.15g}s"
    value = "it was not set" if was is None else f"it was {excerpt(was, 300)}"
    instead = f", and use oimp {_INSTEAD[key]}" if key in _INSTEAD else ""
    return InputError(
        f"{path}: {key} was edited after the first run, but the results so far depend on it. "
        f"Undo the edit ({value}){instead}."
    )
