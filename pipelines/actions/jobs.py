"""How an action gets its work done on a live campaign: in memory, by a job of its own, or by the one that runs it."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial

from oimp_core.campaign.records import Change, Decision
from oimp_core.config.endpoints import Folder, PubSub
from oimp_core.errors import InputError, described, log
from oimp_core.filesystems.objects import FileInfo
from oimp_core.formats.events import NeedsOption
from oimp_core.formats.options import ReadOptions
from oimp_core.formats.reader import Piece, read_piece
from oimp_core.ids import MISSING, key_of
from oimp_core.intake.source import spacing
from oimp_core.intake.supervisor import RunMode
from oimp_core.intake.writer import DryRun, run_dry
from oimp_core.logs.summary import merge, of_receipt
from oimp_core.logs.verdict import require_records
from oimp_core.selection.roster import label
from oimp_core.store.inbox import folder_cursor
from oimp_core.store.journal import ChangeFile
from oimp_core.store.locks import Busy
from oimp_core.views.narration import Effect
from oimp_core.views.posts import COUNTED, posts_of
from oimp_core.views.state import CampaignState, write_tables

from ..io.sources import Sources
from ..machine import STOP_SIGNALS
from .base import Context, repeating

_PATIENCE_SECONDS = 60  # for a running job to take a change up
_STOP_SECONDS = 5  # after Ctrl-C, for a local job to stop by itself


def dry_effect(
    state: CampaignState,
    context: Context,
    change: Change | None = None,
    exports: Mapping[str, FileInfo] | None = None,
    *,
    lists_posts: bool = False,
    first: Sequence[Change] = (),
) -> Effect:
    """Of reading the source until it is idle, with the changes made and these files in the inbox."""
    if isinstance(state.settings.source, PubSub):
        raise InputError("a dry run cannot look at a Pub/Sub subscription without holding its messages back.")
    with closing(Sources(context.stop, supposed=exports)) as sources:
        run = run_dry(state, [ChangeFile(change=each) for each in (*first, change) if each], sources.open)
    effect, wanted = Effect.between(state, run.after, change, run.files), state.filter
    effect.is_dry_run, effect.problem = True, _unreadable(run.after, exports) if exports is not None else None
    if lists_posts:
        _add_posts(effect, state, run)
    if (wanted.hashtags or wanted.links) and effect.reading.kept and not run.has_campaign_post:
        effect.input_warnings.append(
            "none of these records shows the campaign's hashtags or links. Their reposts count only if another "
            "record shows that the post has one."
        )
    return effect


def _add_posts(effect: Effect, before: CampaignState, run: DryRun) -> None:
    """Those that the new files show, those of the rounds that are not closed yet, and those that would be paid."""
    posts, shown = posts_of(run.after), set[int]().union(*run.files.values())
    keys = {each.post: set(map(key_of, (each.post, *each.versions))) for each in posts}
    for each in posts:
        is_new = each.post not in before.deliveries.seen and (
            each.state == COUNTED or (each.round or 0) >= before.round
        )
        effect.posts += [each] * (is_new or not shown.isdisjoint(keys[each.post]))
    counting = {MISSING}.union(*(keys[each.post] for each in posts if each.state == COUNTED or each.paid))
    for name in (name for name, own in run.files.items() if counting.isdisjoint(own)):
        effect.unmatched_files.append(name)
        effect.input_warnings.append(f"{name} has nothing of this campaign. Check that it is the right file.")


def _unreadable(after: CampaignState, exports: Mapping[str, FileInfo]) -> str | None:
    """A wrong file is kept out of the inbox, where it would hold the rounds up or be warned of for ever."""
    assert isinstance(after.settings.source, Folder)
    faults, read = after.intake.faults, folder_cursor(after.intake, after.settings.source.path)
    options = after.read_options()
    for name, file in exports.items():
        if name not in read or read[name].skipped or not read[name].events:
            faults = [*filter(None, [_why_unreadable(name, file, options)]), *faults]
    if not (after.intake.retweets or options.codes):  # it would count as posts that reached no one
        faults += (NeedsOption.asking(each).args[0] for each in after.intake.summary.questions if each.file in exports)
    return next(iter(faults), None)


def _why_unreadable(name: str, file: FileInfo, options: ReadOptions) -> str | None:
    """The campaign's state keeps none of a file's values, so it is read again for a refusal that shows them."""
    try:
        piece = Piece(os.fsencode(file.path), name, file.size, named=True)
        require_records(merge(of_receipt(parsed.receipt) for parsed in read_piece(piece, options)))
    except InputError as error:
        return described(error)
    return None


def record_change(state: CampaignState, checked: Callable[[CampaignState], ChangeFile | None]) -> CampaignState:
    """Writes what `checked` makes of the campaign as it stands under the lock, and returns the campaign as it stood."""
    with (store := state.store).locks.changing():
        while True:  # without a lease, another command may take the number first; then try again
            if (revision := store.revision()) != state.revision:  # an undo may have removed what was read
                state = CampaignState.read(store)
                state.revision = revision
            before = state.refresh().copy()
            if not (new := checked(before)):
                return before
            rounds_are_fixed = any(each.change.rounds for each in before.changes)
            store.fix_settings(rounds=bool(new.change.rounds) and not rounds_are_fixed)
            if store.changes.write(len(before.changes) + 1, new):
                return before


def record_changes(state: CampaignState, changes: Sequence[Change]) -> None:
    """For a job that is about to run. One that the campaign has outrun by then is refused there."""
    for new in (ChangeFile(change=each) for each in changes):
        upgrade_first_release(state)
        record_change(state.copy(), partial(lambda new, _: new, new))


def upgrade_first_release(state: CampaignState) -> None:
    """Before a change that release 0.1 did not know."""
    if state.store.is_of_first_release:
        try:
            with state.store.locks.running():
                state.store.fix_settings(upgrade=True)
        except Busy:
            raise InputError(
                "an older version of oimp is running this campaign. Restart that job with this version, and try again."
            ) from None


def carry_out(
    before: CampaignState,
    context: Context,
    change: Change | None,
    mode: RunMode,
    is_done: Callable[[CampaignState], bool] | None = None,
) -> Effect:
    """Runs a job. If another holds the campaign, waits until `is_done`, or until that job has left without it."""
    state, step, end = before.copy(), before.store.steps.last(), time.monotonic() + _PATIENCE_SECONDS
    has_run = is_left = False
    while not (has_run or is_left or (is_done and is_done(state.refresh()))):
        try:
            with state.store.locks.running():
                run_job([state], context, mode)
                write_tables(state.refresh())
            has_run = True
        except Busy:
            if not (is_left := not is_done or time.monotonic() > end):
                time.sleep(0.1)
    if is_left and change:
        context.warn(
            "the change is recorded, but the job that runs the campaign has not taken it up yet. It will when it has "
            "caught up. If it has stopped at the campaign's end, start it again with --take-over."
        )
    elif not (has_run or is_left):
        write_tables(state)
    now = state.store.steps.last()
    read = set(now.files if now else ()) - set(step.files if step and now and step.number == now.number else ())
    effect = Effect.between(before, state, change, read)
    effect.is_left_to_job, effect.is_stopped = is_left, context.stop.is_set() and not (is_done and is_done(state))
    if mode != RunMode.CHANGES_ONLY and not (is_left and not change):
        effect.problem = problem_of(state, context)
    return effect


def problem_of(state: CampaignState, context: Context) -> str | None:
    """What keeps the campaign from going on, after a job that was not stopped."""
    problems = [failure.reason] if (failure := state.store.failure.read()) else state.intake.faults
    return problems[0] if problems and not context.stop.is_set() else None


def run_job(
    states: Sequence[CampaignState],
    context: Context,
    mode: RunMode,
    *,
    readers: int | None = None,
    detach: bool = False,
) -> None:
    """The caller holds their locks."""
    for state in (each for each in states if each.settings.source == Folder()):
        state.store.create_inbox()  # it may have been emptied by deleting it
    changes_only = mode == RunMode.CHANGES_ONLY
    announcers = [] if changes_only else [_Announcer(each.copy(), context, len(states), mode) for each in states]
    with (
        _stopping_cleanly(context),
        _logging_to(context),
        repeating(lambda: list(map(_Announcer.follow, announcers)), 0.5 * spacing(len(states))),
    ):
        from ..live.job import run_campaigns
        from ..runners import Runner

        runner = Runner(() if changes_only else context.beam_args)
        run_campaigns(states, runner, mode, context.stop, readers=readers, detach=detach)


@contextmanager
def _stopping_cleanly(context: Context) -> Iterator[None]:
    """A job that is deep in a replay is broken off, which is as safe as any crash. A cluster's needs time to cancel."""
    impatience = threading.Timer(_STOP_SECONDS, signal.raise_signal, [signal.SIGINT])

    def stop(*_: object) -> None:
        if context.stop.is_set():
            raise KeyboardInterrupt
        context.stop.set()
        if not context.beam_args:
            impatience.start()

    previous = {number: signal.signal(number, stop) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        impatience.cancel()
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _logging_to(context: Context) -> Iterator[None]:
    """A job's steps may run anywhere, and so warn through a logger."""
    handler = logging.Handler()
    handler.emit = lambda record: context.tell(record.getMessage())  # type: ignore[method-assign]
    log.addHandler(handler)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def hushed() -> Iterator[None]:
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = False


class _Announcer:
    """Tells of a campaign's new decisions, and keeps its tables current. Those of a brief run can wait for its end."""

    def __init__(self, state: CampaignState, context: Context, campaigns: int, mode: RunMode) -> None:
        self._state, self._context, self._campaigns = state, context, campaigns
        self._round, self._tabled = state.round - bool(state.ended), (state.round, len(state.amendments))
        self._tables_due = 0.0 if mode == RunMode.TO_THE_END else float("inf")

    def follow(self) -> None:
        with suppress(InputError, OSError):  # the job meets the same trouble, and reports it
            state, prefix = self._state.refresh(), f"{self._state.store.path}: " * (self._campaigns > 1)
            while decision := state.get(Decision, self._round + 1):
                self._round, handles = decision.round, state.handles
                seeds = ", ".join(label(seed.influencer, handles.get(seed.influencer)) for seed in decision.seeds)
                self._context.tell(f"{prefix}Round {self._round}: ask {seeds or 'no one'}")
            if (now := (state.round, len(state.amendments))) != self._tabled and (
                began := time.monotonic()
            ) > self._tables_due:
                write_tables(state)
                self._tabled = now
                self._tables_due = began + 50 * self._campaigns * (time.monotonic() - began)  # at most 2% of the time
