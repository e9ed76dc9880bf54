"""What `oimp init` can start a campaign from: a list, a history, or a plan."""

from dataclasses import dataclass, field, replace

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.formats.options import ReadOptions
from oimp_core.live.settings import EXCLUDED, load_history
from oimp_core.logs.cascades import Cascades
from oimp_core.planning.folder import TABLE, read_plan
from oimp_core.policies.pool import Pool
from oimp_core.selection.roster_file import Listed, read_roster, read_users
from oimp_core.simulation import about, synth

from ..batch.request import Request
from .casting import Paying, Purse
from .logs import are_collected, fewest_posts
from .terminal import note

_PSEUDONYMIZED = "the history is pseudonymized, so its users cannot be matched. It gives only the roster."


@dataclass
class Start:
    purse: Purse
    roster: list[Listed]
    cascades: list[Cascades] = field(default_factory=list)
    pool: Pool | None = None
    network: str | None = None
    exact_names: bool = False
    synthetic: bool = False
    excluded: list[str] = field(default_factory=list)


def from_list(purse: Purse) -> Start:
    return Start(purse, purse.casting.priced(purse.casting.own or ()))


def from_history(request: Request, purse: Purse, k: int | None, min_posts: int | None) -> Start:
    is_collected = are_collected(request.inputs)
    min_posts, or_fewer = fewest_posts(min_posts, is_collected=is_collected), is_collected and not k
    with purse.cast(request, min_posts, k or 50, "They start untried.", or_fewer=or_fewer) as cast:
        found, by_id = cast.found, {member.id: member for member in cast.members}
        roster = cast.members if purse.own else [by_id[member.candidate.author] for member in found.roster]
        start = Start(purse, roster, network=cast.network, exact_names=found.exact_names)
        start.synthetic = synth.is_synthetic(request.inputs)
        if found.pseudonymized:
            note(_PSEUDONYMIZED)
        else:
            start.cascades = [member.candidate.fetch_cascades() for member in found.roster]
            start.pool = cast.pool_for("fitted")
    return start


def from_plan(folder: str, paying: Paying, options: ReadOptions) -> Start:
    """The table gives the roster and the fees, so that it can be edited. Options win over the plan."""
    plan = read_plan(folder)
    if not files.exists(table := f"{folder}/{TABLE}"):
        raise InputError(f"{table} is missing. Run oimp plan again.")
    # Most of its columns are for people, so the usual note on unused columns would only be noise.
    own = read_roster(table, options, lambda remark: None if "columns were not used" in remark else note(remark))
    paying = replace(paying, max_plays=paying.max_plays or plan.max_plays)
    purse = paying.read(own._replace(currency=own.currency or plan.currency), options)
    purse.budget = plan.budget if purse.budget is None else purse.budget
    start = from_list(purse)
    ids = {member.id for member in start.roster}
    start.cascades = [each for each in load_history(folder) if each.author in ids]
    if untried := ids - {each.influencer for each in plan.influencers}:
        note(f"the plan has no history of {', '.join(sorted(untried))}. They start untried.")
    elif not start.cascades:
        note(_PSEUDONYMIZED)
    start.pool, start.network, start.exact_names = plan.pool, plan.network, plan.exact_names
    start.synthetic = about.read_about(folder).synthetic
    start.excluded = read_users(path, ReadOptions()) if files.exists(path := f"{folder}/{EXCLUDED}") else []
    return start
