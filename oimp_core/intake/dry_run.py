"""What a run or a change would do."""

import threading
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

from ..store.snapshots import Snapshots
from ..store.steps import ChangeFile
from ..views.state import CampaignState
from .writer import JournalWriter, OpenSource


class DryRun(NamedTuple):
    after: CampaignState
    files: list[str]  # that would be read
    has_campaign_post: bool  # whether any new record passes the filter


def run_dry(campaign: CampaignState, changes: Sequence[ChangeFile], open_source: OpenSource | None) -> DryRun:
    """What a run would do, after these further changes. The real code runs in memory, and writes nothing."""
    start, has_match = campaign.intake.copy(cursors=True), False
    graph, _, records = Snapshots(campaign.store).replay(start.batches)
    with closing(JournalWriter(campaign.copy(), start, open_source, threading.Event(), until_idle=True)) as writer:
        writer.builder.config.change_log = None
        writer.builder.config.take(changes)
        while not writer.finished:
            writer.gather()
            if batch := writer.seal():
                records += graph.records([batch])
                has_match |= bool(batch.events["match"].any())
    after = campaign.copy(records, changes)
    after.stored_intake = start
    return DryRun(after, list(writer.builder.pop_files()), has_match)
