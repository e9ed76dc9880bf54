"""The batch jobs. Each ends in a step that writes its result, so none needs the launcher to stay."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import msgspec

from oimp_core import files, wire
from oimp_core.errors import InputError
from oimp_core.formats.options import ReadOptions
from oimp_core.logs import pseudonyms, store
from oimp_core.logs.cascades import Cascades, read_indexes
from oimp_core.logs.plan import Plan, plan_reading
from oimp_core.logs.summary import Summary, obstacle
from oimp_core.logs.verdict import concluded
from oimp_core.selection.roster import Member, choose_roster, described, roster_file_content

from ..runners import Runner
from .read import AccountForRecords, CreditOrders, ReadEvents
from .request import BatchRequest
from .transforms import BuildCascades, Findings, ResolveActivations, add_findings


class Survey(msgspec.Struct):
    summary: Summary
    roster: list[Member]
    indexes: list[str]
    pseudonymized: bool = False
    exact_names: bool = False


@dataclass
class Job:
    request: BatchRequest
    runner: Runner
    plan: Plan
    spill: str | None

    def resolve(
        self, pipeline: beam.Pipeline, folder: str | None = None, pseudonymize: bool = False
    ) -> tuple[tuple[beam.PCollection, ...], tuple[beam.PCollection, ...]]:
        """The steps that all jobs begin with. Returns the tables of posts and activations, and the findings."""
        own_process = self.runner.is_local and self.parallel and self.plan.needs_processes
        read = pipeline | "ReadEvents" >> ReadEvents(self.plan.shares, self.request, own_process)
        accounts = (
            read.receipts
            | "AccountForRecords" >> AccountForRecords(folder, self.request.strict)
            | "AsFindings" >> beam.Map(lambda summary: Findings(summary)).with_output_types(Findings)
        )
        inherited = pipeline | "Inherited" >> beam.Create([Findings(self.plan.inherited)]).with_output_types(Findings)
        events, noted = read.events, []
        if self.request.options.codes:
            events, notes = events | "CreditOrders" >> CreditOrders(self.request.handles)
            noted.append(notes | "NotesAsFindings" >> beam.Map(Findings).with_output_types(Findings))
        records = (accounts, inherited, *noted) | "AddRecords" >> AddFindings()
        rows, findings = events | "ResolveActivations" >> ResolveActivations(
            self.buckets, self.spill, records, self.request.options, folder, pseudonymize
        )
        return rows, (*findings, records)

    def conclude(self, findings: tuple[beam.PCollection, ...]) -> beam.PCollection:
        """Output: their sum, as one element. It fails for an input that cannot be trusted."""
        check = beam.Map(_concluded, self.request.options).with_output_types(Findings)
        return findings | "AddFindings" >> AddFindings() | "Conclude" >> check

    def by_author(self, pipeline: beam.Pipeline, min_posts: int, candidates_dir: str | None) -> beam.PCollection:
        """Output: all findings, as one element."""
        rows, findings = self.resolve(pipeline)
        authors = rows | "BuildCascades" >> BuildCascades(
            self.buckets, self.spill, min_posts, candidates_dir, self.request.wanted_authors
        )
        return self.conclude((*findings, authors))

    @property
    def parallel(self) -> bool:
        return self.runner.workers > 1 and (self.plan.is_large or self.runner.was_given("direct_num_workers"))

    @property
    def buckets(self) -> int:
        return self.plan.buckets(self.runner.workers if self.parallel or not self.runner.is_local else 1)


class AddFindings(beam.PTransform):
    """Input: a tuple of collections of findings. Output: their sum, as one element."""

    def expand(self, collections: Any) -> beam.PCollection:
        return (
            collections
            | "Flatten" >> beam.Flatten()
            | "OneKey" >> beam.Map(lambda findings: (0, findings)).with_output_types(tuple[int, Findings])
            | "Group" >> beam.GroupByKey()
            | "Add" >> beam.MapTuple(lambda _, findings: add_findings(findings)).with_output_types(Findings)
        )


def _concluded(found: Findings, options: ReadOptions) -> Findings:
    return msgspec.structs.replace(found, summary=concluded(found.summary, options))


def ingest(request: BatchRequest, out: str, *, pseudonymize: bool = False, detach: bool = False) -> Summary:
    """Write the posts and activations as Parquet. The manifest comes last, and marks the folder as whole."""
    folder = files.absolute(out)
    new_key = pseudonyms.fingerprint() if pseudonymize else None
    with _planned(request, detach) as job:
        [old_key] = job.plan.pseudonym_keys or {None}
        key = "+".join(filter(None, (old_key, new_key))) or None
        exact = job.request.options.exact_names
        store.claim(folder, [os.fsdecode(piece.path) for piece in job.plan.pieces])

        def build(pipeline: beam.Pipeline) -> None:
            _, findings = job.resolve(pipeline, folder, pseudonymize)
            _ = job.conclude(findings) | "WriteManifest" >> beam.Map(
                lambda found: store.finish(folder, found.parts, found.summary, key, exact)
            )

        if detach:
            job.runner.submit(build)
            return Summary()
        job.runner.run(build, parallel=job.parallel)
    return store.open_manifest(folder).summary or Summary()


@contextmanager
def survey(request: BatchRequest, min_posts: int, count: int = 0) -> Iterator[Survey]:
    """Summarise the logs and choose a roster of `count`. The candidates can be fetched until the block ends."""
    with _planned(request) as job, job.runner.scratch() as scratch:
        result, candidates_dir = f"{scratch}/survey", scratch if count or request.wanted_authors else None

        def build(pipeline: beam.Pipeline) -> None:
            _ = job.by_author(pipeline, min_posts, candidates_dir) | "ChooseRoster" >> beam.Map(
                _write_survey, count, result
            )

        job.runner.run(build, parallel=job.parallel)
        found = wire.decode(files.read(result), Survey)
        found.pseudonymized = any(job.plan.pseudonym_keys)
        found.exact_names = job.request.options.exact_names
        yield found


def _write_survey(found: Findings, count: int, path: str) -> None:
    roster = choose_roster(read_indexes(found.indexes), count)
    files.write(path, wire.encode(Survey(found.summary, roster, found.indexes)))


def submit_roster(request: BatchRequest, min_posts: int, count: int, out: str) -> None:
    """Start a job on a cluster that will write the roster to `out` as JSON, and leave it to run."""
    with _planned(request, detach=True) as job:
        candidates_dir, path = job.runner.new_scratch(), files.absolute(out)
        write = beam.Map(_write_roster, min_posts, count, path, candidates_dir)
        job.runner.submit(lambda pipeline: job.by_author(pipeline, min_posts, candidates_dir) | "ChooseRoster" >> write)


def _write_roster(found: Findings, min_posts: int, count: int, path: str, candidates_dir: str) -> None:
    if not files.exists(f"{candidates_dir}.done"):  # a retry may come after the folder is gone
        require_roster(found.summary, min_posts, count)
        roster = choose_roster(read_indexes(found.indexes), count)
        files.write(path, roster_file_content(path, described(roster), found.summary), durable=True)
        files.write(f"{candidates_dir}.done", b"")
    files.remove(candidates_dir)


def require_roster(summary: Summary, min_posts: int, count: int) -> None:
    if why := obstacle(summary, min_posts, count):
        raise InputError(why)


def roster_cascades(
    inputs: Sequence[str | os.PathLike[str]], *, k: int = 50, min_posts: int = 11, beam_args: Sequence[str] = ()
) -> list[Cascades]:
    """Read logs, choose K influencers by greedy cover, and return their cascades in roster order.

    A rejected record or a damaged file raises InputError. To set those aside, pass the output of `oimp ingest`.
    """
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    with survey(
        BatchRequest([os.fspath(path) for path in paths], strict=True, beam_args=beam_args), min_posts, k
    ) as found:
        require_roster(found.summary, min_posts, k)
        return [member.candidate.fetch_cascades() for member in found.roster]


@contextmanager
def _planned(request: BatchRequest, detach: bool = False) -> Iterator[Job]:
    runner = Runner(request.beam_args)
    if detach:
        runner.check_can_detach()
        if "-" in request.inputs:
            raise InputError("a detached job cannot read standard input. Copy it to a file that its workers can read.")
    with ExitStack() as stack:
        inputs, names = list(request.inputs), {}
        if "-" in inputs:  # workers cannot read the launcher's standard input
            spool = f"{stack.enter_context(runner.scratch())}/stdin"
            _spool_stdin(spool)
            inputs, names = [spool if given == "-" else given for given in inputs], {spool: "standard input"}
        plan = plan_reading(inputs, request.options, runner.workers, names)
        request = replace(request, options=plan.options_for(request.options))
        request.progress.total, request.progress.done = plan.bytes if runner.is_local else 0, 0
        spill = stack.enter_context(runner.scratch()) if runner.is_local and plan.spills else None
        if spill and files.is_url(spill):  # the workers are on this machine
            spill = stack.enter_context(tempfile.TemporaryDirectory(prefix="oimp-"))
        yield Job(request, runner, plan, spill)


def _spool_stdin(path: str) -> None:
    if files.is_url(path):
        raise InputError("standard input cannot reach remote workers. Copy it to a file that they can read.")
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as spool:
        shutil.copyfileobj(sys.stdin.buffer, spool)
