"""What a batch job is asked to read. No Beam here, so that an action can build it at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from oimp_core.errors import InputError
from oimp_core.formats.options import ReadOptions

from ..shared import Progress

_VARIABLES = {
    "--s3_access_key_id": "AWS_ACCESS_KEY_ID",
    "--s3_secret_access_key": "AWS_SECRET_ACCESS_KEY",
    "--s3_session_token": "AWS_SESSION_TOKEN",
    "--s3_endpoint_url": "AWS_ENDPOINT_URL",
    "--s3_region_name": "AWS_DEFAULT_REGION",
    "--s3_verify": "AWS_CA_BUNDLE",
}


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
    handles: Mapping[str, str] = field(default_factory=dict)  # of the influencers whose codes are in the options
    progress: Progress = field(default_factory=Progress)  # in bytes

    def __post_init__(self) -> None:
        refuse_s3_options(self.beam_args)


def refuse_s3_options(beam_args: Sequence[str]) -> None:
    """Ignoring one would send the data to another store than the user meant. The value may be a secret."""
    for option in (arg.partition("=")[0] for arg in beam_args if arg.startswith("--s3_")):
        variable = _VARIABLES.get(option, "the standard AWS variables")
        raise InputError(f"oimp does not take {option}. Set {variable} in the environment, on the workers too.")
