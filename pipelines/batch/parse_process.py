"""Parses files in a child process, so that the local runner's threads are not held to one core by the GIL.

Beam's own `multi_processing` mode would do, but each of its workers imports Beam, and it listens on every interface.
"""

import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator

from oimp_core.errors import InputError
from oimp_core.formats.events import Parsed
from oimp_core.formats.options import ReadOptions
from oimp_core.formats.reader import Piece, read_piece

_REPORT_EVERY = 8 << 20


class ParseProcess:
    """Pickle is safe here: it only crosses a pipe between two processes of one installation."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-m", __name__]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def read_piece(self, piece: Piece, options: ReadOptions, progress: Callable[[int], None]) -> Iterator[Parsed]:
        assert self._child.stdin and self._child.stdout
        pickle.dump((piece, options), self._child.stdin)
        self._child.stdin.flush()
        while True:
            try:
                reply = pickle.load(self._child.stdout)
            except (EOFError, pickle.UnpicklingError):
                raise RuntimeError(f"the process that read {piece.name} ended with {self._child.wait()}") from None
            match reply:
                case int():
                    progress(reply)
                case Parsed():
                    yield reply
                case InputError():
                    raise reply
                case _:
                    return

    def close(self) -> None:
        self._child.kill()
        self._child.communicate()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    unreported = 0

    def send(reply: object) -> None:
        pickle.dump(reply, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()

    def progress(size: int) -> None:
        nonlocal unreported
        unreported += size
        if unreported >= _REPORT_EVERY or not size:
            send(unreported)
            unreported = 0

    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        piece, options = pickle.load(sys.stdin.buffer)
        try:
            for parsed in read_piece(piece, options, progress):
                send(parsed)
            progress(0)
            send(None)
        except InputError as error:
            send(error)


if __name__ == "__main__":
    _serve()
