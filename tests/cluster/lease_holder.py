"""A process that takes campaigns' leases. It reads a command from each line, and answers with a line."""

import sys
import time
from contextlib import ExitStack, suppress

import oimp_pipelines  # noqa: F401 (it brings gs://)
from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.locks import Busy

held = ExitStack()


def hold(folder):
    held.enter_context(CampaignStore(folder).locks.running())


def hold_changing(folder):
    held.enter_context(CampaignStore(folder).locks.changing())


def release():
    held.close()


def write(path):
    files.write(path, b"x")


def claim(folder, count):
    return [n for n in range(int(count)) if files.write(f"{folder}/{n}", b"the same", replace=False)]


def count_up(folder, lock, times):
    """Without a lock that excludes, counts get lost."""
    left = int(times)
    while left:
        with suppress(Busy), getattr(CampaignStore(folder).locks, lock)():
            count = int(files.read(f"{folder}/count"))
            time.sleep(0.01)
            files.write(f"{folder}/count", b"%d" % (count + 1))
            left -= 1


def set_clock(seconds_off):
    true_time = time.time
    time.time = lambda: true_time() + float(seconds_off)


if __name__ == "__main__":
    for line in sys.stdin:
        command, *args = line.split()
        try:
            print(globals()[command](*args), flush=True)
        except InputError as error:
            print(f"{type(error).__name__}: {error}", flush=True)
