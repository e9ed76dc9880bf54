"""What people see. Results go to stdout; progress and warnings go to stderr. Users' text is never markup."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass

from oimp_core.errors import printable
from oimp_core.logs.summary import Summary
from oimp_core.stored import to_json

from ..batch.request import METER

_SHOWN_FAULTS = 3
_LOG_EVERY_SECONDS = 10


@dataclass
class _Page:
    """Set while a command runs for the web page, and not for a terminal."""

    show_progress: Callable[[str, float], None] | None = None

    @property
    def is_reading(self) -> bool:
        return self.show_progress is not None


PAGE = _Page()


def say(text: str = "") -> None:
    print(printable(text))


def say_next(text: str) -> None:
    """Which command to type next. The page has buttons for that."""
    if not PAGE.is_reading:
        say(text)


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


def note(text: str) -> None:
    warn(f"Note: {text}")


def say_json(document: object) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(to_json(document))
    sys.stdout.flush()


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    """The first columns are text, and the others are figures. Nothing is ever cut to fit, since ids must be whole."""
    from rich.cells import cell_len

    table = [list(header), *([printable(f"{c:,}" if isinstance(c, int) else str(c)) for c in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    for row in table:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = (cell + gaps[at] if at < text_columns else gaps[at] + cell for at, cell in enumerate(row))
        print("  " + "  ".join(cells).rstrip())


def warn_of_faults(summary: Summary) -> None:
    for alarm in summary.alarms:
        warn(f"WARNING: {alarm}")
    for count, what, examples in (
        (summary.rejected, "Rejected records", summary.rejects),
        (summary.damaged_files, "Damaged files, read as far as possible", summary.damage),
        (summary.skipped_files, "Skipped files", summary.skipped),
    ):
        if count:
            warn(f"{what}: {count:,}")
            for fault in examples[:_SHOWN_FAULTS]:
                warn(f"  {fault}")
            if count > _SHOWN_FAULTS:
                warn(f"  and {count - _SHOWN_FAULTS:,} more")
    for remark in summary.notes:
        note(str(remark))
    if summary.unattributed:
        warn(f"Note: {summary.unattributed:,} retweets are unattributed: no record names the original's author.")
    if summary.disputed_posts:
        warn(f"Note: {summary.disputed_posts:,} post ids appear with several authors; each was given to one of them.")


@contextmanager
def repeating(step: Callable[[], None], seconds: float) -> Iterator[None]:
    """Calls `step` now and then, in a thread, while the block runs."""
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(seconds):
            step()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


@contextmanager
def progress(label: str, measure: Callable[[], tuple[int, int]], *, in_bytes: bool = False) -> Iterator[None]:
    """Polls `measure` for (done, total). A terminal gets a bar; a log gets a line now and then."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    amount = bars.DownloadColumn() if in_bytes else bars.MofNCompleteColumn()
    columns = (label, bars.BarColumn(), amount, bars.TimeRemainingColumn())
    bar = bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task, logged = bar.add_task(label, total=None), time.monotonic()

    def follow() -> None:
        nonlocal logged
        done, total = measure()
        bar.update(task, completed=min(done, total), total=total or None)
        if total and PAGE.show_progress:
            PAGE.show_progress(label, round(min(done / total, 1), 2))
        elif total and not console.is_terminal and time.monotonic() - logged > _LOG_EVERY_SECONDS:
            logged = time.monotonic()
            warn(f"{label}: {min(done / total, 1):.0%}")

    with bar if console.is_terminal else nullcontext(), repeating(follow, 0.1):
        yield


def reading_progress() -> AbstractContextManager[None]:
    return progress("Reading", lambda: (METER.done, METER.total), in_bytes=True)
