"""The actions that show how a file would be read, before anything is made of it."""

from dataclasses import replace
from typing import NamedTuple

import msgspec

from oimp_core.errors import InputError, described
from oimp_core.intake.filter import IntakeConfig
from oimp_core.logs.preview import Preview, preview_of
from oimp_core.planning.backtest import FEWEST_POSTS
from oimp_core.selection.rate_card import Mends, RateCard, read_rate_card
from oimp_core.selection.roster import Influencer
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.inbox import latest_exports
from oimp_core.views.integrity import open_campaign

from .base import Context, Request
from .logs import InfluencersRequest, IngestRequest, influencers, ingest
from .options import LogOptions, MinPosts
from .settings import InputSettings

_LATEST_EXPORTS = 3


class PreviewRequest(Request, kw_only=True):
    files: list[str] = []  # by default, the campaign's latest exports
    folder: str | None = None  # of a campaign, whose settings hold where `reading` says nothing
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


def preview(request: PreviewRequest, context: Context) -> Preview:
    """Show how files would be read: each column's role, what follows from that, and what is still unclear."""
    paths, given = request.files, request.reading.options()
    if not request.folder:
        return preview_of(paths, given)
    state = open_campaign(store := CampaignStore(request.folder), will_run=True)
    said = {key: getattr(request.reading, key) or None for key in InputSettings.__struct_fields__}
    state.settings = store.edit_settings(InputSettings(**said).edits(), dry_run=True)
    store.supposed_tables = list(given.tables)
    options = replace(state.read_options(), period=IntakeConfig.of(store, state.changes).filter.period)
    if given.columns:
        options = replace(options, columns=given.columns, tables=())
    if not paths and store.inbox:
        paths = latest_exports(store.inbox, _LATEST_EXPORTS)
    return preview_of(paths, replace(options, date_order=given.date_order or options.date_order))


class HistoryRequest(Request, kw_only=True):
    files: list[str]
    out: str
    k: int
    min_posts: MinPosts = FEWEST_POSTS
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


class History(NamedTuple):
    preview: Preview
    inputs: list[str]  # for a plan; none while something is unclear
    influencers: list[Influencer]
    problem: str | None = None


def read_history(request: HistoryRequest, context: Context) -> History:
    """The preview and, if that leaves no question, the accounts that together have reached the most people."""
    found = preview_of(request.files, request.reading.options())
    if found.questions or not found.counted:
        return History(found, [], [])
    if found.is_by_code:  # they name no influencer until the codes are known
        return History(found, request.files, [])
    try:
        ingest(IngestRequest(inputs=request.files, out=request.out, reading=request.reading), context)
        listing = InfluencersRequest(inputs=[request.out], k=request.k, or_fewer=True, min_posts=request.min_posts)
        return History(found, [request.out], influencers(listing, context).influencers)
    except InputError as error:
        return History(found, [], [], described(error))


class RateCardRequest(Request):
    file: str
    mends: Mends = msgspec.field(default_factory=Mends)


def rate_card(request: RateCardRequest, context: Context) -> RateCard:
    """Read a table of influencers and their fees, and say which cells need mending."""
    return read_rate_card(request.file, request.mends)
