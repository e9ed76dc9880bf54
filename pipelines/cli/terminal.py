"""What people see. Results go to stdout; progress and warnings go to stderr. Users' text is never markup."""

import io
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from oimp_core.errors import printable
from oimp_core.stored import to_json

from ..actions.base import Context, Level, Measure, repeating

_LOG_EVERY_SECONDS = 10
_PREFIXES = {"info": "", "note": "Note: ", "warning": "Warning: ", "alarm": "WARNING: "}


def set_encodings() -> None:
    """Windows would write to files and pipes in a code page. Elsewhere, a handle may not fit the user's encoding."""
    encoding = "utf-8" if os.name == "nt" and "PYTHONIOENCODING" not in os.environ else None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def say(text: str = "") -> None:
    print(printable(text))


def warn(text: str, level: Level = "warning") -> None:
    print(printable(_PREFIXES[level] + text), file=sys.stderr)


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


class Terminal(Context):
    def tell(self, text: str, level: Level = "info") -> None:
        warn(text, level)

    @contextmanager
    def progress(self, label: str, measure: Measure, *, in_bytes: bool = False) -> Iterator[None]:
        """A terminal gets a bar; a log gets a line now and then."""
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
            if total and not console.is_terminal and time.monotonic() - logged > _LOG_EVERY_SECONDS:
                logged = time.monotonic()
                self.tell(f"{label}: {min(done / total, 1):.0%}")

        with bar if console.is_terminal else nullcontext(), repeating(follow, 0.1):
            yield
