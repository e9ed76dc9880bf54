"""The fields and groups of fields that several requests share."""

import re
from collections.abc import Sequence
from typing import Annotated

from oimp_core.errors import InputError, Message, excerpt
from oimp_core.formats.kinds import parse_kinds
from oimp_core.formats.options import KnownTable, LabelFilter, ReadOptions
from oimp_core.formats.times import parse_moment
from oimp_core.limits import MAX_COUNT, MAX_ROSTER, MAX_ROUNDS
from oimp_core.selection.rate_card import Offer

from ..batch.request import BatchRequest
from .base import Context, Param, Request

Inputs = Annotated[
    list[str], Param("Files, folders, globs, archives, URLs, or - for stdin.", "INPUT...", is_argument=True)
]
CampaignFolder = Annotated[str, Param("The campaign's folder.", "DIR", is_argument=True)]
Detach = Annotated[bool, Param("Submit the job to a cluster, and do not wait for it.")]
Out = Annotated[str, Param("The folder to write.", "DIR")]
OwnRoster = Annotated[str | None, Param("Your own roster: an id on each line, or a table.", "FILE")]
ExcludeUsers = Annotated[str | None, Param("Staff and bots, who never count.", "FILE")]
StopBelow = Annotated[float | None, Param("End when no one promises this many new users.")]
RosterSize = Annotated[int, Param("Influencers on the roster.", flag="-k", min=1, max=MAX_ROSTER)]
MinPosts = Annotated[int, Param("Known posts that an author needs to be a candidate.", min=1, max=MAX_COUNT)]
MaybeMinPosts = Annotated[
    int | None, Param("Known posts that a candidate needs: 11, or 1 in a collected log.", min=1, max=MAX_COUNT)
]
RandomSeed = Annotated[int, Param("Seeds the random draws.", min=0, max=2**64 - 1)]
SeedsPerRound = Annotated[int, Param("Influencers asked in each round.", min=1, max=MAX_ROSTER)]
FatigueName = Annotated[str, Param("none, inverse, inverse-sqrt, or a table such as 1,0.8,0.5.")]
ColumnRoles = Annotated[
    list[str] | None, Param("Name the columns of a table, or the paths in JSON.", "ROLE=HEADER,...")
]
DateOrder = Annotated[str | None, Param("How to read 01/02/24.", "dmy|mdy|ymd")]


class LogOptions(Request):
    columns: ColumnRoles = None
    count: Annotated[list[str] | None, Param("What counts: repost, comment, like, click or order.", "KIND,...")] = None
    date_order: DateOrder = None
    encoding: Annotated[str | None, Param("Of text that is not Unicode, such as cp1251.")] = None
    skip_ruined_ids: Annotated[bool, Param("Reject rows with ids like 1.2E+18.")] = False
    cascade_lists: Annotated[bool, Param("Headerless lines are: author, users.")] = False
    exact_names: Annotated[bool, Param("Take links and handles as they are spelt.")] = False
    handles: Annotated[bool, Param("Take names for handles, whatever their case.")] = False
    since: Annotated[str | None, Param("Leave out records before this time.", "TIME")] = None
    until: Annotated[str | None, Param("Leave out records from this time on.", "TIME")] = None
    hashtag: Annotated[list[str] | None, Param("Keep only posts with this hashtag. May be repeated.")] = None
    strict: Annotated[bool, Param("Stop at a rejected record or a damaged file.")] = False
    tables: list[KnownTable] = []  # in place of `columns`, for each header

    def batch(self, inputs: Sequence[str], context: Context) -> BatchRequest:
        since = parse_moment(self.since, "--since") if self.since else None
        until = parse_moment(self.until, "--until") if self.until else None
        if since is not None and until is not None and since >= until:
            raise InputError(Message("{--since} is not before {--until}, which leaves nothing. Swap or widen them."))
        return BatchRequest(inputs, self.options(), since, until, self.strict, context.beam_args)

    def options(self) -> ReadOptions:
        pairs = [pair for given in self.columns or () for pair in re.split(r",(?=\s*\w+\s*=)", given)]
        for pair in pairs:
            if "=" not in pair:
                raise InputError(
                    Message("{--columns} {} has no =. Write it like post=TweetID,author=From,user=To.", excerpt(pair))
                )
        return ReadOptions(
            columns={role.strip(): header for role, _, header in (pair.partition("=") for pair in pairs)},
            tables=tuple(self.tables),
            count=parse_kinds(self.count or ()),
            handles=self.handles,
            date_order=self.date_order,
            encoding=self.encoding,
            skip_ruined_ids=self.skip_ruined_ids,
            exact_names=self.exact_names,
            cascade_lists=self.cascade_lists,
            labels=LabelFilter(tuple(self.hashtag or ())),
        )


class GraphOptions(Request):
    extract: Annotated[str, Param("The roster of a graph: max-degree, max-cover, divrank or influence.")] = "max-degree"
    hops: Annotated[int, Param("How far around each pick max-cover removes nodes.", min=1, max=MAX_ROSTER)] = 1
    undirected: Annotated[bool, Param("Each edge of the graph goes both ways.")] = False


class PriceOptions(Request):
    fees: Annotated[str | None, Param("A table of id and fee.", "FILE")] = None
    default_fee: Annotated[str | None, Param("For those who have no fee.", "F")] = None
    budget: Annotated[str | None, Param("For all fees. If no one has a fee, a play costs 1.", "B")] = None
    max_plays: Annotated[int | None, Param("Of one influencer.", min=1, max=MAX_ROUNDS)] = None
    offers: list[Offer] = []  # in place of a table
    offers_are_roster: bool = False


class BookingOptions(PriceOptions):
    budget: Annotated[str | None, Param("For all fees. If no one has a fee, a play costs 1.", "B", was_float=True)] = (
        None
    )
    cooldown: Annotated[int, Param("Rounds between one influencer's plays.", min=0, max=MAX_ROUNDS)] = 0
