"""Runs `oimp` in a real process of its own, which can be killed. Forking from a warm server saves Beam's import."""

import itertools
import multiprocessing
import os
import signal
import sys
from importlib import import_module

_context = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
_context.set_forkserver_preload(["oimp_pipelines.live.job", "oimp_pipelines.cli.main", "tests.crashes"])
_FILE_OPERATIONS = ("os.link", "os.rename", "os.remove")  # every atomic write passes through two of them


def start(*args, die_at_operation=None, below="", max_file_size=None, log=None, constants=None, environment=None):
    """Only operations on paths that hold `below` are counted. `constants` sets those of modules, by full name."""
    options = (die_at_operation, below, max_file_size, log, constants or {}, environment or {})
    process = _context.Process(target=_main, args=([str(arg) for arg in args], *options), daemon=True)
    process.start()
    return process


def finish(process, seconds=120):
    process.join(seconds)
    if process.is_alive():
        process.kill()
        raise AssertionError("the process did not end")
    return process.exitcode


def kill_somewhere(rng, args, operations, seconds):
    """kill -9, either at a random moment or just before a random file operation. Returns whether it hit."""
    if rng.random() < 0.7:
        process = start(*args, die_at_operation=rng.randrange(operations))
    else:
        process = start(*args)
        process.join(rng.uniform(0.2, 1) * seconds)
        process.kill()
    status = finish(process)
    assert status in (0, -signal.SIGKILL)
    return status != 0


def _main(args, die_at_operation, below, max_file_size, log, constants, environment):
    from oimp_pipelines.cli.main import main

    operations = itertools.count()

    def watch(event, paths):
        if event in _FILE_OPERATIONS and below in str(paths[0]) and next(operations) == die_at_operation:
            os.kill(os.getpid(), signal.SIGKILL)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    os.environ.update(environment)
    for name, value in constants.items():
        module, _, constant = name.rpartition(".")
        assert hasattr(import_module(module), constant)
        setattr(import_module(module), constant, value)
    if log:
        sys.stdout = sys.stderr = open(log, "w", buffering=1)  # noqa: SIM115
    if max_file_size:
        resource = import_module("resource")
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_file_size, max_file_size))
    sys.addaudithook(watch)
    main(args)
