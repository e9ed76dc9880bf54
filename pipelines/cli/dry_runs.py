"""What `run`, `take` and `close` would do."""

from collections.abc import Mapping
from contextlib import closing
from functools import partial

from oimp_core import files
from oimp_core.campaign.records import Change, Decision, Outcome
from oimp_core.errors import InputError, people
from oimp_core.live.changes import read_changes
from oimp_core.live.narration import Narrator
from oimp_core.live.position import Position
from oimp_core.live.rehearsal import Rehearsal, rehearse
from oimp_core.live.settings import PubSubSource, Settings
from oimp_core.live.status import input_warnings

from ..live.inlets import Sources
from .terminal import say, warn


def rehearsed(
    path: str, settings: Settings, change: Change | None, supposed: Mapping[str, files.Entry] | None = None
) -> Rehearsal:
    if isinstance(settings.source, PubSubSource):
        raise InputError("a dry run cannot look at a Pub/Sub subscription without holding its messages back.")
    with closing(Sources(supposed=supposed)) as sources:
        return rehearse(path, settings, change, partial(sources.open, path, settings.source))


def say_rehearsal(path: str, settings: Settings, rehearsal: Rehearsal) -> None:
    changes = (each.change for each in read_changes(path))
    position = Position.of(settings, changes, rehearsal.past + rehearsal.new)
    narrator = Narrator.of(path, settings, position)
    narrator.handles = rehearsal.after.handles | narrator.handles
    new = [record for record in rehearsal.new if not (isinstance(record, Decision) and record.round == 1)]
    say("A dry run, which wrote nothing. This is what would happen:")
    lines = list(narrator.reading(rehearsal.before, rehearsal.after, rehearsal.files)) or ["No new record is read."]
    for line in [*lines, *narrator.records(new)]:
        say(f"  {line}")
    if not position.ended and not any(isinstance(record, Outcome) for record in new):
        say(f"  No round closes. Round {position.round} stays open, and its reposts count once it is closed.")
    spent = f", and {narrator.amount(position.spent)} spent" if narrator.shows_money else ""
    say(f"Then {people(position.outcomes[-1].reach if position.outcomes else 0)} would be reached{spent}.")
    for warning in [
        *map(str, rehearsal.after.summary.alarms),
        *input_warnings(rehearsal.after, position),
        *map(str, rehearsal.after.summary.rejects),
    ]:
        warn(f"Warning: {warning}")
    is_filtered = settings.filter.hashtags or settings.filter.links
    if is_filtered and rehearsal.after.kept > rehearsal.before.kept and not rehearsal.has_campaign_post:
        warn(
            "Warning: none of these records shows the campaign's hashtags or links. Their reposts count only if "
            "another record shows that the post has one."
        )
