"""Prints plans, replays and comparisons."""

from functools import partial

import msgspec

from oimp_core import money
from oimp_core.campaign.records import by_new_users
from oimp_core.errors import counted
from oimp_core.planning.folder import TABLE
from oimp_core.planning.plan import Plan
from oimp_core.selection.roster import label
from oimp_core.simulation.results import Results

from ..actions.plan import PlanRequest
from ..actions.studies import CompareRequest, Comparison, Replayed, ReplayRequest, SimulateRequest
from .terminal import say, say_json, say_table

_SHOWN = 5


def show_plan(made: Plan, request: PlanRequest, json: bool) -> None:
    if json:
        return say_json(made)
    shown = partial(money.shown, currency=made.currency)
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
    if out := request.out:
        say(f"Wrote report.html and {TABLE} to {out}. To start this campaign: oimp init DIR --plan {out} --start TIME")


def show_replay(replayed: Replayed, request: ReplayRequest) -> None:
    say_replay(replayed)
    say(f"Wrote decisions/, outcomes/ and rounds.csv to {request.out}. For a report: oimp report {request.out}")


def show_comparison(comparison: Comparison, request: CompareRequest | SimulateRequest, json: bool) -> None:
    if json:
        return say_json(msgspec.to_builtins(comparison.results) | {"settings": comparison.facts.settings})
    say_results(comparison.results)
    if request.out:
        say(f"Wrote results.json, results.csv, curves.csv and report.html to {request.out}")


def say_replay(replayed: Replayed) -> None:
    last, facts, policy = replayed.last, replayed.facts, replayed.terms.policy
    covered = sum(member.gain for member in facts.roster)
    say(f"{policy} reached {last.reach:,} users in {last.round:,} rounds; the roster's supports cover {covered:,}.")
    best = by_new_users(last.standings)[:_SHOWN]
    rows = [
        (
            label(s.influencer, facts.handles.get(s.influencer)),
            s.plays,
            s.new_users,
            "-" if s.estimate is None else f"{s.estimate:.1f}",
        )
        for s in best
    ]
    say_table(("top influencers", "plays", "new users", "expected from next play"), rows)


def say_results(results: Results) -> None:
    from oimp_core.report.simulation import policy_table

    table = policy_table(results)
    rows = [(row.name, *(" ".join(cell.replace("±", "+-").split()) for cell in row.cells)) for row in table.rows]
    say(f"Reach after {results.rounds:,} rounds: means of {results.runs:,} runs, with 95% intervals.")
    say_table([name[0].lower() + name[1:] for name in table.header], rows)
    if results.caveat:
        say(results.caveat)
