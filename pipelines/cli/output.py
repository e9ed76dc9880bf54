"""Prints the results of the actions that read logs, plan and study."""

from collections.abc import Iterator
from functools import partial

import msgspec
import typer

from oimp_core import money
from oimp_core.campaign.records import by_new_users
from oimp_core.errors import InputError, counted
from oimp_core.formats.events import Question
from oimp_core.formats.kinds import acted, listed, plural
from oimp_core.formats.times import iso
from oimp_core.logs.summary import Summary, thin_sample
from oimp_core.planning.cautions import about_backtests, about_steering, about_the_left_out
from oimp_core.planning.plan import TABLE, Plan
from oimp_core.selection.roster import label, roster_document
from oimp_core.simulation.results import Results

from ..actions.collect import Collected, CollectRequest
from ..actions.logs import InfluencersRequest, IngestRequest, Inspection, Roster
from ..actions.plan import PlanRequest
from ..actions.studies import CompareRequest, Comparison, Replayed, ReplayRequest, SimulateRequest
from ..actions.synthetic import Dump
from .terminal import say, say_json, say_table, warn

_INTERRUPTED = 130
_SHOWN = 5


def show_collections(collections: Iterator[Collected], request: CollectRequest, json: bool) -> None:
    if request.every and json:
        raise InputError("--every needs a time above 0, and cannot print the one document of --json.")
    try:
        for each in collections:
            _show_collection(each, request, json)
            if each.problem and not each.can_go_on:
                raise InputError(each.problem)
            if each.problem:
                warn(f"oimp: {each.problem}", "info")
    except KeyboardInterrupt:
        warn("Stopped. What was collected is kept, and the same command goes on from there.", "info")
        raise typer.Exit(_INTERRUPTED) from None
    raise typer.Exit(1 if each.problem else 0)


def _show_collection(found: Collected, request: CollectRequest, json: bool) -> None:
    if json:
        complete_to = None if found.complete_to_ms is None else iso(found.complete_to_ms)
        cost = None if found.cost is None else float(found.cost)
        return say_json(
            {"accounts": found.accounts, "complete_to": complete_to, "requests": found.requests, "cost": cost}
        )
    say_table(*found.table())
    for line in found.lines:
        say(line)
    if (out := request.out) and any(each.posts for each in found.accounts):
        say(f"The log is in {out}. Next: oimp inspect {out}, or oimp init DIR --history {out} --start TIME")
    elif request.campaign and found.complete_to_ms is not None:
        say(f"Next: oimp run {request.campaign} --until-idle")


def show_inspection(inspection: Inspection, json: bool) -> None:
    summary, min_posts, why_not, refusal = inspection
    if refusal:
        if json:
            say_json(
                {"questions": list(map(_with_text, summary.questions)), "can_carry_campaign": False, "why_not": why_not}
            )
        raise refusal
    if json:
        return say_json(_as_document(summary) | {"can_carry_campaign": not why_not, "why_not": why_not})
    _say_counts(summary)
    if summary.activations:
        say("Largest authors")
        rows = [(label(a.author, a.handle), a.posts, a.activations) for a in summary.largest_authors]
        say_table(("author", "posts", "activations"), rows)
        say()
        say("Cascade sizes")
        sizes = [(f"{low:,}-{2 * low - 1:,}" if low > 1 else str(low), n) for low, n in summary.cascade_sizes.items()]
        say_table(("users", "posts"), sizes)
        say()
    if why_not:
        say(f"This cannot carry a campaign: {why_not}")
    else:
        verdict = f"This can carry a campaign: {summary.candidates:,} authors have {min_posts} or more posts. "
        say((verdict + (thin_sample(summary) or "")).strip())


def show_ingested(summary: Summary, request: IngestRequest, json: bool) -> None:
    if request.detach:
        return _say_submitted(request.out, json)
    if json:
        by_author = ("authors", "candidates", "active_candidates", "largest_authors")  # ingest does not group by them
        return say_json({key: value for key, value in _as_document(summary).items() if key not in by_author})
    _say_counts(summary)
    listed = " The rejected records are listed in its folder rejected/." if summary.rejected else ""
    say(f"Wrote {request.out}, which any command takes as INPUT.{listed}")


def show_roster(roster: Roster, request: InfluencersRequest, json: bool) -> None:
    if request.detach:
        return _say_submitted(request.out, json)
    (members, summary), document = roster, roster_document(*roster)
    if json:
        return say_json(document)
    rows = [(label(each.influencer, each.handle), each.posts or "", each.support, each.gain) for each in members]
    say_table(("influencer", "posts" if summary else "", "support", "gain"), rows)
    among = f" of {summary.candidates:,} candidates" if summary else ""
    say(f"These {len(members):,}{among} cover {document['covered']:,} users.")


def show_dump(dump: Dump) -> None:
    written = f"{dump.what} ({max(dump.size / 1e6, 1):,.0f} MB)"
    say(f"Wrote {written} to {dump.folder}. No account in them is real.")


def _with_text(question: Question) -> dict[str, object]:
    return msgspec.structs.asdict(question) | {"text": str(question.message())}


def _as_document(summary: Summary) -> dict[str, object]:
    document = msgspec.structs.asdict(summary) | {"questions": list(map(_with_text, summary.questions))}
    for inner in ("named", "handles", "spelt", "rules", "usable", "disputable_posts", "thin_authors", "delays"):
        del document[inner]
    for end in ("first", "last"):
        time = document.pop(f"{end}_ms")
        document[f"{end}_time"] = None if time is None else iso(time)
    return document


def _say_counts(summary: Summary) -> None:
    formats = ", ".join(f"{name} ({count:,} records)" for name, count in summary.formats.items())
    say(f"Formats: {formats or 'none'}")
    for taken in summary.columns:
        say(f"Columns of {taken.file}: {', '.join(f'{role}={header}' for role, header in taken.roles.items())}")
    if summary.kinds:
        say(f"Records of acts: {listed(summary.kinds)}. Counted: people who {acted(summary.counted)}.")
    first, last = summary.first_ms, summary.last_ms
    say("Times: none given" if first is None or last is None else f"Times: {iso(first)} to {iso(last)}")
    names = ("files", "posts", "activations", "self_retweets", "unattributed", "notices", "rejected", "damaged_files")
    say_table([name.replace("_", " ") for name in names], [[getattr(summary, name) for name in names]], 0)
    say()


def _say_submitted(out: str | None, json: bool) -> None:
    return say_json({"submitted": True, "out": out}) if json else say(f"The job is submitted, and will write {out}")


def show_plan(made: Plan, request: PlanRequest, json: bool) -> None:
    if json:
        return say_json(made)
    shown = partial(money.shown, currency=made.currency)
    if made.is_unsteady:
        say("The history is too unsteady to forecast from, so these figures are only a rough guess.")
    rows = [
        (
            made.label(each.influencer),
            each.plays,
            f"{each.new_people:,.1f}",
            *[shown(each.fee), shown(each.cost_per_person) if each.cost_per_person else ""] * made.has_fees,
            *["" if each.wished else shown(money.rounded_down(each.drop_out_fee, each.fee))] * made.has_fees,
            "".join(f"{made.name(other.influencer)} {other.share:.0%}" for other in each.overlaps[:1]),
        )
        for each in made.influencers
    ]
    priced = ("fee", "per new person", "drops out above") if made.has_fees else ()
    say_table(("influencer", "posts", "new people", *priced, "overlaps most with"), rows)
    say()
    reach, bought = made.reach, f"{counted(made.plays, 'post')} by {counted(len(made.influencers), 'influencer')}"
    act, acts = " or ".join(made.counted), plural(made.counted)
    if made.goal:
        say(f"To reach {made.goal:,} people, the least budget is {shown(made.budget)}.")
    if made.has_fees:
        each_person = shown(money.roughly(made.cost / max(reach.expected, 1)))
        say(f"Book {bought}, for {shown(made.cost)}. That is {each_person} a person.")
    else:
        say(f"Book {bought}. No one has a fee, so the budget counts posts.")
    say(f"Expect {reach.expected:,} people to {act}. Four campaigns in five reach {reach.low:,} to {reach.high:,}.")
    say(f"The plan counts people who {acted(made.counted)}, each once.")
    say(f"The plain sum of their average {acts} is {made.sum_of_retweets:,}, which counts repeats and luck.")
    for line in (*about_steering(made), *about_the_left_out(made)):
        say(line)
    if made.backtests:
        say()
        say(about_backtests(made))
        tests = [
            (t.date, t.plays, *[shown(t.cost)] * made.has_fees, t.forecast, t.reach, t.reach_of_averages)
            for t in made.backtests
        ]
        say_table(
            ("planned on", "posts", *["cost"] * made.has_fees, "forecast", "true reach", "by the highest averages"),
            tests,
        )
        say()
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
    from oimp_core.report.results import policy_table

    table = policy_table(results)
    rows = [(row.name, *(" ".join(cell.replace("±", "+-").split()) for cell in row.cells)) for row in table.rows]
    say(f"Reach after {results.rounds:,} rounds: means of {results.runs:,} runs, with 95% intervals.")
    say_table([name[0].lower() + name[1:] for name in table.header], rows)
    if results.caveat:
        say(results.caveat)
