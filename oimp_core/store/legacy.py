"""What the folders of release 0.1 lack, and how it is made up for. `campaign/legacy.py` has that release's rules."""

import os
from collections.abc import Collection, Sequence
from itertools import chain

from ..campaign.records import Decision
from ..config.settings import FixedSettings, Settings
from ..ids import MISSING
from ..logs.cascades import Cascades
from .journal import Journal
from .records import RecordFolder

# As they were for it. Release 0.2 had no bench either.
UNSTORED_SETTINGS = {"max_plays": None, "cooldown": 0, "exact_names": False, "pool": None, "bench": list[str]()}


def last_old_round(fixed: FixedSettings | None, records: RecordFolder, journal: Journal, settings: Settings) -> int:
    """The last round that 0.1 decided, or 0."""
    if not fixed:
        return int(bool((first := records.get(Decision, 1)) and not first.bookings))
    if fixed.first_rules_until is not None:
        return fixed.first_rules_until
    return max(records.last_round(Decision), journal.closed(settings.schedule()) + 1)


def has_text_ids(journal: Journal, history: Sequence[Cascades]) -> bool:
    """It kept links and handles as they were spelt. Normalising those now could count a user or a post twice."""
    count = len(journal.numbers())
    if not count and journal.load_state():  # on Dataflow, and so we cannot tell
        return True
    events = (batch.events[name] for batch in journal.first(count) for name in ("post", "user"))
    return any(((keys < 0) & (keys != MISSING)).any() for keys in chain((each.users for each in history), events))


def cursor_key(cursors: Collection[str], source: str) -> str:
    """It stored a folder's cursor under the full path."""
    full_paths = [key for key in cursors if key.endswith(f"/{os.path.normpath(source).lstrip('./')}")]
    return source if source in cursors or not full_paths else full_paths[-1]
