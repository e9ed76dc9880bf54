"""The folder of `oimp plan --out`, from which `oimp init --plan` starts a campaign."""

from collections.abc import Sequence

from .. import files, money, wire
from ..errors import InputError
from ..formats.options import ReadOptions
from ..logs.cascades import Cascades
from ..selection.roster_file import read_users
from ..store.campaign import EXCLUDED, HISTORY
from ..stored import read_json, to_csv, to_json
from .plan import VERSION, Plan

NAME = "plan.json"
TABLE = "plan.csv"
_HEADER = (
    "influencer",
    "handle",
    "plays",
    "fee",
    "currency",
    "total",
    "new_people",
    "per_new_person",
    "drops_out_above",
    "old_posts",
    "mean_retweets",
    "overlaps_with",
)


def write_plan(folder: str, plan: Plan, history: list[Cascades], excluded: Sequence[str]) -> None:
    """plan.json comes last, and marks the folder as whole."""
    rows = (
        (
            each.influencer,
            each.handle,
            each.plays,
            money.plain(each.fee) if plan.has_fees else None,
            plan.currency,
            money.plain(each.cost),
            each.new_people,
            money.plain(each.cost_per_person),
            money.plain(each.drop_out_fee),
            each.old_posts,
            each.mean_retweets,
            "; ".join(f"{plan.label(other.influencer)}: {other.share:.0%}" for other in each.overlaps),
        )
        for each in plan.influencers
    )
    files.write(f"{folder}/{TABLE}", to_csv(_HEADER, rows))
    if history:
        files.write(f"{folder}/{HISTORY}", wire.encode(history))
    if excluded:
        files.write(f"{folder}/{EXCLUDED}", to_csv(["id"], zip(excluded)))
    files.write(f"{folder}/{NAME}", to_json(plan))


def read_plan(folder: str) -> Plan:
    if not files.exists(path := f"{folder}/{NAME}"):
        raise InputError(f"{folder} holds no plan. Give a folder that oimp plan --out wrote.")
    return read_json(path, Plan, VERSION, "Run oimp plan again.")


def read_plan_history(folder: str) -> tuple[list[Cascades], list[str]]:
    """The old cascades of the plan's influencers, and the users who never count."""
    history, excluded = f"{folder}/{HISTORY}", f"{folder}/{EXCLUDED}"
    cascades = wire.decode(files.read(history), list[Cascades]) if files.exists(history) else []
    return cascades, read_users(excluded, ReadOptions()) if files.exists(excluded) else []
