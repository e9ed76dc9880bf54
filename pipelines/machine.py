"""The machine's core count and signals, and the tuning of oimp's own processes."""

import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress

# SIGBREAK is Windows' Ctrl-Break, and the only signal that a program there can send to one other.
STOP_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGBREAK")]
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allow_open_files(count: int) -> None:
    """Raises the soft limit, which is often 1,024 or 256, as far as the system lets it."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (min(count, hard) if hard >= 0 else count, hard))


def tune_memory() -> None:
    gc.set_threshold(500_000)  # importing Beam and parsing make millions of objects, and few cycles
    # By default glibc hands each block's memory back, and getting it again costs a sixth of an ingest's time.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
