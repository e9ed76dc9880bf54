"""What a batch job is asked to read. No Beam here, so that the command line can build it at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from oimp_core.formats.options import ReadOptions

from ..s3_options import refuse_s3_options
from ..shared import Progress


@dataclass(frozen=True)
class BatchRequest:
    inputs: Sequence[str]
    options: ReadOptions = field(default_factory=ReadOptions)
    since_ms: int | None = None
    until_ms: int | None = None
    strict: bool = False
    beam_args: Sequence[str] = ()
    wanted_authors: Sequence[str] = ()  # ids and handles of those who are candidates however few their posts
    excluded_users: Sequence[int] = ()  # keys of those whose retweets do not count
    progress: Progress = field(default_factory=Progress)  # in bytes

    def __post_init__(self) -> None:
        refuse_s3_options(self.beam_args)
