"""The actions that count a campaign's data: take, close, end and run."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, NamedTuple, TypeVar

import msgspec

from oimp_core import files, money
from oimp_core.campaign.amendments import has_ended
from oimp_core.campaign.records import Change, Decision, Outcome
from oimp_core.config.endpoints import Folder, PubSub, Stdin
from oimp_core.errors import InputError, Message, counted, described
from oimp_core.filesystems.objects import FileInfo
from oimp_core.formats.layouts.mapping import known_table
from oimp_core.formats.options import KnownTable
from oimp_core.formats.reader import Piece, read_piece
from oimp_core.intake.supervisor import RunMode
from oimp_core.limits import MAX_READERS, MAX_ROUNDS
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.inbox import new_exports, put_export, unread_exports
from oimp_core.store.journal import ChangeFile
from oimp_core.views.integrity import open_campaign
from oimp_core.views.narration import Effect
from oimp_core.views.posts import unmatched_posts
from oimp_core.views.state import CampaignState, write_tables

from ..machine import allow_open_files
from .base import Context, Param, Request
from .campaign import CampaignRequest, opened
from .jobs import carry_out, dry_effect, hushed, problem_of, record_change, record_changes, run_job
from .options import ColumnRoles, DateOrder, Detach, LogOptions
from .posts import ignoring
from .settings import InputSettings

_USUAL_OPEN_FILES = 256

T = TypeVar("T")


class CountingRequest(CampaignRequest, kw_only=True):
    ignore: Annotated[list[str] | None, Param("First ignore this post. May be repeated.", "POST")] = None


class TakeRequest(CountingRequest, kw_only=True):
    exports: Annotated[list[str] | None, Param("Exports, in any known format.", "[FILE]...", is_argument=True)] = None
    columns: ColumnRoles = None
    date_order: DateOrder = None
    tables: list[KnownTable] = []  # in place of the two above, for each header
    reading: InputSettings = msgspec.field(default_factory=InputSettings)  # which hold from then on


def take(request: TakeRequest, context: Context) -> Effect:
    """Copy exports to the inbox, and count all that is new there."""
    with opened(request, will_run=True) as state:
        if not (inbox := state.store.inbox):
            raise InputError(
                f"{request.folder} reads a stream, and so has no inbox. oimp run takes in what the stream has."
            )
        if edits := request.reading.edits():
            state.settings = state.store.edit_settings(edits, dry_run=True)
        new, first = new_exports(inbox, request.exports or ()), ignoring(state, request.ignore or ())
        told = state.store.supposed_tables = request.tables + _tables_in(new, request, state)
        if new or told or request.needs_dry_run:
            with nullcontext() if request.dry_run else hushed():  # the real run warns of the same
                effect = dry_effect(state, context, exports=new, lists_posts=request.dry_run, first=first)
            if effect.problem:
                raise InputError(effect.problem, field="exports")
            request.insist_on(effect.revision)
        if not request.dry_run:
            with state.store.locks.changing():  # so that two commands do not pick the same name
                if edits:
                    state.store.edit_settings(edits)
                if told:
                    state.store.remember_tables(state.store.known_tables())
                    state.store.supposed_tables = []
                record_changes(state, first)
                for name, file in (new := new_exports(inbox, request.exports or ())).items():
                    put_export(inbox, name, file)
            effect = carry_out(state, context, None, RunMode.UNTIL_IDLE)
    return replace(effect, exports=list(new) if request.exports else None)


def _tables_in(new: Mapping[str, FileInfo], request: TakeRequest, state: CampaignState) -> list[KnownTable]:
    """The headers that the request's options are about."""
    if not (request.columns or request.date_order):
        return []
    exports = new or unread_exports(state.store.inbox or "", state.intake)
    given, usual = LogOptions(request.columns, date_order=request.date_order).options(), state.read_options()
    options = replace(usual, columns=given.columns, tables=()) if given.columns else usual
    options = replace(options, date_order=given.date_order or usual.date_order or "dmy")  # only the headers matter here
    found, named = {}, set()
    for name, file in exports.items():
        for parsed in read_piece(Piece(os.fsencode(file.path), name, file.size, named=bool(request.exports)), options):
            named |= {*parsed.receipt.named}
            if (header := tuple(each.name for each in parsed.receipt.header)) and (
                parsed.receipt.named or not given.columns
            ):
                known = known_table(header, usual.tables) or KnownTable(header, {})
                found[header] = KnownTable(
                    header, dict(given.columns or known.columns), given.date_order or known.date_order, name
                )
    if unused := [f"{role}={name}" for role, name in given.columns.items() if role not in named]:
        text = (
            "{--columns}: no new file has a column for {}. To read a file again, first take it back with {oimp undo}."
        )
        raise InputError(Message(text, ", ".join(unused)))
    return list(found.values())


class CloseRequest(CountingRequest, kw_only=True):
    round: Annotated[
        int | None, Param("Close this round, unless it is closed already.", "N", min=1, max=MAX_ROUNDS)
    ] = None


def close(request: CloseRequest, context: Context) -> Effect:
    """Close the open round now, with what has come in."""
    return _close(request, context, "close", request.round)


def end(request: CountingRequest, context: Context) -> Effect:
    """End the campaign now. The open round closes with what has come in, and no one more is asked."""
    return _close(request, context, "end", None)


def _close(request: CountingRequest, context: Context, action: Literal["close", "end"], round: int | None) -> Effect:
    with opened(request) as state:
        change, can_undo = Change(action, round or state.round), bool(state.store.inbox)
        if isinstance(state.settings.source, Stdin):  # there is nothing to take in
            state.settings = state.store.settings = msgspec.structs.replace(state.settings, source=Folder())
        if change.round < state.round:
            return replace(Effect.between(state, state), remarks=[f"Round {change.round} is closed already."])
        if state.ended and not (state.bookings and action == "close"):  # or else closing settles the last round's
            raise has_ended(state.ended)
        if change.round > state.round:  # a slip of the finger must not burn the rounds in between
            coming = dry_effect(state, context).records if state.store.inbox else []
            if change.round > (reached := max([state.round, *(r.round for r in coming if isinstance(r, Decision))])):
                raise InputError(f"round {change.round} is not open yet. Close round {reached} first.", field="round")
        first = ignoring(state, request.ignore or ())
        if request.needs_dry_run:
            effect = dry_effect(state, context, change, lists_posts=request.dry_run, first=first)
            request.insist_on(effect.revision)
        if not request.dry_run:
            record_changes(state, first)
            new = ChangeFile(change=change)
            before = record_change(state, lambda now: None if change in (each.change for each in now.changes) else new)
            is_done = partial(_is_closed, change.round) if action == "close" else lambda now: bool(now.ended)
            effect = carry_out(before, context, change, RunMode.UNTIL_IDLE, is_done)
    outcome = next((each for each in effect.records if isinstance(each, Outcome) and each.round == change.round), None)
    if outcome and not (outcome.spreads or outcome.late) and action == "close":
        way_back = Message(" If its export is still to come, take this back with {oimp undo}.") if can_undo else ""
        seen = "No post that counts" if outcome.uncounted else "Nothing"
        effect.remarks.append(Message("{} was seen in round {}, which is closed now.{}", seen, change.round, way_back))
    if action == "end" and effect.status.bookings and effect.status.has_fees:
        text = "{} for {} would still be paid if a late post came in. To call one off, use {oimp decline}."
        price = money.shown(money.add(*(each.fee for each in effect.status.bookings)), effect.status.currency)
        effect.remarks.append(Message(text, counted(len(effect.status.bookings), "open booking"), price))
    if outcome and outcome.uncounted.get("not_campaign_posts") and effect.status.has_fees and not request.dry_run:
        effect.remarks += unmatched_posts(CampaignState.read(state.store), outcome.bookings + outcome.lapsed)
    return effect


def _is_closed(round: int, state: CampaignState) -> bool:
    if outcome := state.get(Outcome, round):
        return bool(outcome.ended or state.get(Decision, round + 1))
    return any(last.ended and not last.change for last in state.amendments[-1:])


class RunRequest(Request, kw_only=True):
    folders: Annotated[
        list[str], Param("Campaigns. A source that they share is read once.", "DIR...", is_argument=True)
    ]
    until_idle: Annotated[bool, Param("Take in what is there, and exit.")] = False
    dry_run: Annotated[bool, Param("Say what would happen, and write nothing.")] = False
    readers: Annotated[int | None, Param("Share all reading among this many readers.", "N", min=1, max=MAX_READERS)] = (
        None
    )
    metrics_port: Annotated[
        int | None, Param("Serve metrics to Prometheus. 0 takes a free port.", "PORT", min=0, max=65535)
    ] = None
    metrics_host: Annotated[str, Param("The address to serve them on.", "HOST")] = "127.0.0.1"
    detach: Detach = False
    take_over: Annotated[bool, Param("The job that ran it has been stopped.")] = False


class Runs(NamedTuple):
    effects: dict[str, Effect]  # by folder, as it was given; of a detached job, nothing has come of it yet
    failed: list[str]  # the causes have been told


class CampaignGroup:
    """Several campaigns, of which one's error does not stop the others."""

    def __init__(self, folders: Sequence[str], context: Context) -> None:
        """A folder that is named twice, also by way of a link, counts once."""
        distinct = {(path if files.is_url(path) else os.path.realpath(path)).rstrip("/"): path for path in folders}
        self._names, self._context, self.failed = list(distinct.values()), context, list[str]()

    def each(self, step: Callable[[str], T]) -> dict[str, T]:
        """By name, for those that have not failed yet."""
        results = {}
        for name in (each for each in self._names if each not in self.failed):
            try:
                results[name] = step(name)
            except (InputError, OSError) as error:
                if len(self._names) == 1:
                    raise
                self.failed.append(name)
                self._context.tell(f"oimp: {name}: {described(error)}")
        return results


def run(request: RunRequest, context: Context) -> Runs:
    """Run live campaigns, until they end or Ctrl-C."""
    if request.metrics_port is not None and (request.detach or request.dry_run):
        text = "{--metrics-port} needs a command that stays with its job. Leave out --detach and --dry-run."
        raise InputError(Message(text))
    group = CampaignGroup(request.folders, context)
    allow_open_files(len(request.folders) + _USUAL_OPEN_FILES)  # each campaign's lock is one
    states = group.each(lambda name: open_campaign(CampaignStore(name), will_run=True))
    if request.dry_run:
        return Runs(group.each(lambda name: dry_effect(states[name], context, lists_posts=True)), group.failed)
    with ExitStack() as stack:

        def lock(name: str) -> CampaignState:
            locks, is_upgrade = states[name].store.locks, any(arg.startswith("--update") for arg in context.beam_args)
            stack.enter_context(locks.taking_over(is_upgrade=is_upgrade) if request.take_over else nullcontext())
            stack.enter_context(locks.running())
            return states[name].copy().refresh()

        def conclude(name: str) -> Effect:
            write_tables(state := locked[name].refresh())
            if not request.detach and (problem := problem_of(state, context)):
                raise InputError(problem)
            return Effect.between(states[name], state)

        if running := list((locked := group.each(lock)).values()):
            _require_own_subscriptions(running)
            if (port := request.metrics_port) is not None:
                from ..live.metrics import serving_metrics

                context.tell(
                    f"Metrics are at {stack.enter_context(serving_metrics(running, request.metrics_host, port))}"
                )
            mode = RunMode.UNTIL_IDLE if request.until_idle else RunMode.TO_THE_END
            run_job(running, context, mode, readers=request.readers, detach=request.detach)
        return Runs(group.each(conclude), group.failed)


def _require_own_subscriptions(states: Sequence[CampaignState]) -> None:
    owners: dict[str, str] = {}
    for path, source in ((each.store.path, each.settings.source) for each in states):
        if isinstance(source, PubSub) and (owner := owners.setdefault(source.subscription, path)) != path:
            raise InputError(
                f"{owner} and {path} both read {source.subscription}, which gives each message only once. Give each "
                "campaign a subscription of its own to the topic."
            )
