"""Options that several commands share, in groups."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, is_dataclass
from typing import Annotated, Any

from typer import Argument, Option

from oimp_core.campaign.terms import Terms
from oimp_core.errors import InputError, excerpt
from oimp_core.formats.options import LabelFilter, ReadOptions
from oimp_core.formats.times import parse_moment
from oimp_core.limits import MAX_COUNT, MAX_ROSTER, MAX_ROUNDS, MAX_RUNS, MAX_SIMULATED_ROUNDS
from oimp_core.policies import WITHOUT_ESTIMATES
from oimp_core.policies.pool import Pool

from ..batch.request import Request
from .casting import Purse

BEAM_ARGS: list[str] = []  # what followed `--`

Inputs = Annotated[
    list[str], Argument(metavar="INPUT...", help="Files, folders, globs, archives, URLs, or - for stdin.")
]
CampaignFolder = Annotated[str, Argument(metavar="DIR", help="The campaign's folder.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON document.")]
Detach = Annotated[bool, Option("--detach", help="Submit the job to a cluster, and do not wait for it.")]
DryRun = Annotated[bool, Option("--dry-run", help="Say what would happen, and write nothing.")]
Out = Annotated[str, Option(metavar="DIR", help="The folder to write.")]
MaybeOut = Annotated[str | None, Option(metavar="DIR", help="Write JSON, CSV and a report here.")]
Policies = Annotated[list[str] | None, Option(metavar="P...", help="Built-in policies, or module:function.")]
Runs = Annotated[int, Option(min=1, max=MAX_RUNS, help="Campaigns for each policy.")]
StopBelow = Annotated[float | None, Option(help="End when no one promises this many new users.")]
RosterSize = Annotated[int, Option("-k", min=1, max=MAX_ROSTER, help="Influencers on the roster.")]
MinPosts = Annotated[int, Option(min=1, max=MAX_COUNT, help="Known posts that an author needs to be a candidate.")]
MaybeMinPosts = Annotated[
    int | None, Option(min=1, max=MAX_COUNT, help="Known posts that a candidate needs: 11, or 1 in a collected log.")
]
RandomSeed = Annotated[int, Option(min=0, max=2**64 - 1, help="Seeds the random draws.")]
SeedsPerRound = Annotated[int, Option(min=1, max=MAX_ROSTER, help="Influencers asked in each round.")]
FatigueName = Annotated[str, Option(help="none, inverse, inverse-sqrt, or a table such as 1,0.8,0.5.")]


@dataclass
class Reading:
    columns: Annotated[list[str] | None, Option(metavar="ROLE=HEADER,...", help="Name a table's columns.")] = None
    date_order: Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="How to read 01/02/24.")] = None
    encoding: Annotated[str | None, Option(help="Of text that is not Unicode, such as cp1251.")] = None
    skip_ruined_ids: Annotated[bool, Option("--skip-ruined-ids", help="Reject rows with ids like 1.2E+18.")] = False
    cascade_lists: Annotated[bool, Option("--cascade-lists", help="Headerless lines are: author, users.")] = False
    exact_names: Annotated[bool, Option("--exact-names", help="Take links and handles as they are spelt.")] = False
    since: Annotated[str | None, Option(metavar="TIME", help="Leave out records before this time.")] = None
    until: Annotated[str | None, Option(metavar="TIME", help="Leave out records from this time on.")] = None
    hashtag: Annotated[list[str] | None, Option(help="Keep only posts with this hashtag. May be repeated.")] = None
    strict: Annotated[bool, Option("--strict", help="Stop at a rejected record or a damaged file.")] = False

    def request(self, inputs: Sequence[str]) -> Request:
        since = parse_moment(self.since, "--since") if self.since else None
        until = parse_moment(self.until, "--until") if self.until else None
        if since is not None and until is not None and since >= until:
            raise InputError("--since is not before --until, which leaves nothing. Swap or widen them.")
        return Request(inputs, self.options(), since, until, self.strict, tuple(BEAM_ARGS))

    def options(self) -> ReadOptions:
        pairs = [pair for given in self.columns or () for pair in given.split(",")]
        for pair in pairs:
            if "=" not in pair:
                raise InputError(f"--columns {excerpt(pair)} has no =. Write it like post=TweetID,author=From,user=To.")
        return ReadOptions(
            columns={role.strip(): header for role, _, header in (pair.partition("=") for pair in pairs)},
            date_order=self.date_order,
            encoding=self.encoding,
            skip_ruined_ids=self.skip_ruined_ids,
            exact_names=self.exact_names,
            cascade_lists=self.cascade_lists,
            labels=LabelFilter(tuple(self.hashtag or ())),
        )


@dataclass
class Extracting:
    extract: Annotated[str, Option(help="The roster of a graph: max-degree, max-cover, divrank or influence.")] = (
        "max-degree"
    )
    hops: Annotated[int, Option(min=1, max=MAX_ROSTER, help="How far around each pick max-cover removes nodes.")] = 1
    undirected: Annotated[bool, Option("--undirected", help="Each edge of the graph goes both ways.")] = False


@dataclass
class Playing:
    k: RosterSize = 50
    rounds: Annotated[int, Option(min=1, max=MAX_ROUNDS, help="The campaign's length.")] = 500
    seeds_per_round: SeedsPerRound = 1
    fatigue: FatigueName = "none"
    seed: RandomSeed = 0
    stop_below: StopBelow = None

    def settings(self, purse: Purse) -> dict[str, object]:
        return asdict(self) | purse.settings()

    def terms(
        self, roster: Sequence[str], policy: str, purse: Purse, fees: Mapping[str, float], pool: Pool | None = None
    ) -> Terms:
        return Terms(
            roster,
            rounds=self.rounds,
            seeds_per_round=self.seeds_per_round,
            policy=policy,
            fatigue=self.fatigue,
            seed=self.seed,
            fees=fees,
            budget=purse.budget,
            stop_below=self.stop_below,
            max_plays=purse.given.max_plays,
            cooldown=purse.cooldown,
            pool=pool,
        )

    def check(self, policy: str, purse: Purse, runs: int = 1) -> Terms:
        """Before the logs are read, which may take long."""
        if self.stop_below and policy in WITHOUT_ESTIMATES:
            raise InputError(f"{policy} estimates nothing, so --stop-below cannot apply to it. Leave one of them out.")
        if runs * self.rounds > MAX_SIMULATED_ROUNDS:
            raise InputError(f"--runs times --rounds is beyond the limit of {MAX_SIMULATED_ROUNDS:,}. Lower either.")
        size = len(purse.own.members) if purse.own else self.k
        roster = [str(number) for number in range(min(size, self.seeds_per_round))]
        return self.terms(roster, policy, purse, {})


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Typer has no groups of options, so a dataclass parameter is spread into its fields, and gathered again."""
    parameters, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        members = [parameter]
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            members = list(inspect.signature(parameter.annotation).parameters.values())
            groups[parameter.name] = parameter.annotation, [member.name for member in members]
        parameters += [member.replace(kind=member.KEYWORD_ONLY) for member in members]

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        for name, (group, fields) in groups.items():
            given[name] = group(**{field: given.pop(field) for field in fields})
        command(**given)

    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered
