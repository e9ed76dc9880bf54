"""The campaign folder as a sink. It is a plain DoFn: after an endless source, WriteToFiles emits nothing locally."""

import os
from dataclasses import dataclass

import apache_beam as beam

from oimp_core import files
from oimp_core.campaign.records import Step
from oimp_core.store.records import RecordFolder


@dataclass
class WriteRecords(beam.PTransform):
    """Input and output: steps. Each record is written once, atomically, to a folder on any Beam file system."""

    folder: str | os.PathLike[str]
    durable: bool = True  # wait for the disk

    def expand(self, steps: beam.PCollection) -> beam.PCollection:
        return steps | "Write" >> beam.Map(_write, RecordFolder(files.absolute(self.folder)), self.durable)


def _write(step: Step, folder: RecordFolder, durable: bool) -> Step:
    for record in step.records:
        folder.issue(record, durable=durable)
    return step
