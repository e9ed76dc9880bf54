"""What a report says, gathered from a folder of results or from a live campaign."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .. import files
from ..campaign.folder import RecordFolder
from ..campaign.forecast import forecast_after, horizon
from ..campaign.records import Outcome, Standing
from ..errors import InputError, printable
from ..live import settings as toml
from ..live.journal import Journal
from ..live.status import money_line, status_of
from ..logs.summary import Summary
from ..selection.overlap import Overlap, overlap_of
from ..simulation import about
from ..simulation.results import Results, read_results


class Curve(NamedTuple):
    reach: list[float]
    margin: list[float] | None = None


class Row(NamedTuple):
    name: str
    standing: Standing
    rounds: list[int]  # in which they played


@dataclass
class Content:
    title: str
    answer: str = ""
    synthetic: bool = False
    remarks: list[str] = field(default_factory=list)
    curves: dict[str, Curve] = field(default_factory=dict)
    forecast: list[tuple[int, int]] = field(default_factory=list)
    results: Results | None = None
    whose_rows: str = ""
    rows: list[Row] = field(default_factory=list)
    handles: dict[str, str] = field(default_factory=dict)
    overlap: Overlap = field(default_factory=Overlap)
    repeats: float | None = None  # the share of activations that went to people who were reached already
    quality: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, object] = field(default_factory=dict)

    def name_of(self, influencer: str) -> str:
        return printable(f"@{self.handles[influencer]}" if influencer in self.handles else influencer)


def content_of(folder: str) -> Content:
    if files.exists(f"{folder}/{toml.NAME}"):
        return _of_live(folder)
    if not files.exists(f"{folder}/{about.NAME}"):
        raise InputError(
            f"{folder} holds no campaign and no results. Give a folder of init, replay, compare or simulate."
        )
    facts = about.read_about(folder)
    titles = {
        "replay": "A campaign replayed on logs",
        "compare": "Policies compared on logs",
        "simulate": "Campaigns on a graph",
    }
    content = Content(titles[facts.kind], synthetic=facts.synthetic, overlap=facts.overlap, quality=facts.counts)
    content.handles = facts.handles
    content.settings = {
        "input": ", ".join(facts.inputs),
        **{name: value for name, value in facts.settings.items() if value is not None and value is not False},
    }
    if facts.summary:
        _add_quality(content, facts.summary, "posts", "activations", "self_retweets", "unattributed")
    outcomes, results = RecordFolder(folder).all(Outcome), read_results(folder)
    if outcomes:
        _add_campaign(content, outcomes, None)
        content.remarks.append("This is a simulation: each post repeats one of the influencer's logged cascades.")
    if results:
        _add_comparison(content, results)
    if not content.answer:
        raise InputError(f"{folder} is from a run that did not finish. Run it again.")
    return content


def _of_live(folder: str) -> Content:
    settings = toml.load_settings(folder)
    status, outcomes = status_of(folder, settings), RecordFolder(folder).all(Outcome)
    content = Content(f"Campaign {settings.name}", "No round has closed yet.", handles=status.handles)
    if outcomes:
        _add_campaign(content, outcomes, status.rounds, forecast=not status.ended)
    if status.ended:
        content.remarks.append(f"The campaign has ended: {status.ended}.")
    elif status.seeds:
        names = ", ".join(content.name_of(seed.influencer) for seed in status.seeds)
        content.remarks.append(f"For round {status.round:,}, which closes at {status.closes_at}, ask {names}.")
    content.remarks += filter(None, [money_line(status)])
    if state := Journal(folder).load_state():
        _add_quality(content, state.summary)
    content.quality |= {"late": status.late, "unattributed": status.unattributed, **status.uncounted}
    content.warnings, content.overlap = status.warnings, overlap_of(toml.load_history(folder))
    shown = ("round_length", "grace", "rounds", "seeds_per_round", "policy", "fatigue")
    content.settings = {name: getattr(settings, name) for name in shown if getattr(settings, name) is not None}
    content.settings |= {"rounds": status.rounds} if status.rounds else {}
    return content


def _add_quality(content: Content, summary: Summary, *more: str) -> None:
    content.quality |= {name: getattr(summary, name) for name in ("records", *more, "rejected", "damaged_files")}
    content.warnings = [note.reason for note in summary.notes]


def _add_campaign(content: Content, outcomes: list[Outcome], rounds: int | None, forecast: bool = True) -> None:
    last, played = outcomes[-1], [(s.influencer, s.round) for outcome in outcomes for s in outcome.spreads]
    content.answer = (
        f"The campaign reached {last.reach:,} different people, with {len(played):,} plays in {last.round:,} rounds."
    )
    content.curves["this campaign"] = Curve([outcome.reach for outcome in outcomes])
    _add_rows(content, last.standings, played)
    activations = sum(spread.size for outcome in outcomes for spread in outcome.spreads + outcome.late)
    content.repeats = 1 - last.reach / activations if activations else None
    more = horizon(last, rounds)
    if forecast and forecast_after(last, more) is not None:
        steps = sorted({more * step // 20 for step in range(21)})
        content.forecast = [(last.round + step, forecast_after(last, step) or 0) for step in steps]
        content.remarks.append(f"Another {more:,} rounds would bring that to roughly {content.forecast[-1][1]:,}.")


def _add_comparison(content: Content, results: Results) -> None:
    content.results, policies = results, results.policies
    content.remarks += [results.caveat] if results.caveat else []
    own = len(content.curves)
    content.curves |= {
        f"{name}, mean" if own else name: Curve(each.curve, each.curve_margin) for name, each in policies.items()
    }
    if own:
        return
    best, *others = sorted(policies, key=lambda name: (name == "oracle", -policies[name].mean_reach))
    content.answer = f"{best} reached {policies[best].mean_reach:,.0f} people on average in {results.rounds:,} rounds"
    if others and others[0] != "oracle":
        lead = policies[best].differences[others[0]]
        sure = lead.margin is not None and lead.mean > lead.margin
        content.answer += f", {lead.mean:,.0f} more than {others[0]}" + ("" if sure else ", which may be chance")
    content.answer += "."
    content.whose_rows = f"From the first run of {best}."
    played = [(who, round) for round, seeds in enumerate(policies[best].first_run_seeds, 1) for who in seeds]
    _add_rows(content, policies[best].first_run_standings, played)


def _add_rows(content: Content, standings: list[Standing], played: list[tuple[str, int]]) -> None:
    rounds: dict[str, list[int]] = {}
    for influencer, round in played:
        rounds.setdefault(influencer, []).append(round)
    ranked = sorted(standings, key=lambda standing: -standing.new_users)
    content.rows = [Row(content.name_of(each.influencer), each, rounds.get(each.influencer, [])) for each in ranked]
