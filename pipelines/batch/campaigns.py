"""Many whole campaigns, fanned out by run."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import apache_beam as beam

from oimp_core import files, wire
from oimp_core.simulation.loop import Played

from ..coders import use_wire_coder
from ..runners import Runner
from ..shared import Progress
from .child import Child

use_wire_coder(Played)


class Trial(Protocol):
    """It holds only settings and paths, and loads its data where it runs."""

    runs_at_once: int

    def play(self, runs: Sequence[int]) -> Iterator[Played]: ...


class _PlayFn(beam.DoFn):
    def __init__(self, trial: Trial, own_process: bool, progress: Progress) -> None:
        self._trial, self._own_process, self._progress = trial, own_process, progress
        self._child: Child[Played] | None = None

    def setup(self) -> None:
        self._child = Child(self._trial.play) if self._own_process else None

    def teardown(self) -> None:
        if self._child:
            self._child.close()

    def process(self, dealt: tuple[int, Iterable[int]]) -> Iterator[tuple[int, Played]]:
        for played in (self._child or self._trial.play)(sorted(dealt[1])):
            self._progress.done += 1
            yield 0, played


def play_all(
    trial: Trial, runs: int, runner: Runner, scratch: str, progress: Progress, *, is_large: bool
) -> list[Played]:
    path, parallel = (
        f"{scratch}/played",
        runner.workers > 1 and runs > 1 and (is_large or runner.was_given("direct_num_workers")),
    )

    def build(pipeline: beam.Pipeline) -> None:
        _ = (
            pipeline
            | "Runs" >> beam.Create([(run // trial.runs_at_once, run) for run in range(runs)], reshuffle=False)
            | "Deal" >> beam.GroupByKey()
            | "Play" >> beam.ParDo(_PlayFn(trial, parallel and runner.is_local, progress))
            | "Gather" >> beam.GroupByKey()
            | "Write" >> beam.MapTuple(lambda _, played: files.write(path, wire.encode(list(played))))
        )

    runner.run(build, parallel=parallel)
    return wire.decode(files.read(path), list[Played])
