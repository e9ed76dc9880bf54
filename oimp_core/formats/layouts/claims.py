"""Which layout a JSON value has. To add a layout, write a module and list it here."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..events import BadRecord
from ..options import ReadOptions
from ..records.json_text import NOTICE
from ..records.wrappers import contents, decoded, without_types
from . import bluesky, bluesky_feed, collected, flat, gnip, mastodon, roles, snscrape, twitter_v1, twitter_v2, x_graphql
from .candidates import SAMPLE_ROWS
from .rows import UNKNOWN, Record, Rows
from .shapes import WRONG_TYPE

_MAX_ENVELOPES = 4  # around each other


class Layout(NamedTuple):
    name: str | None  # None if `read` counts its records itself
    claims: Callable[[Record, ReadOptions], bool]
    read: Callable[[Record, Rows], None]


_SURE = [
    Layout(None, collected.claims, collected.read),
    Layout(snscrape.NAME, snscrape.claims, snscrape.read),
    Layout(twitter_v1.NAME, twitter_v1.claims, twitter_v1.read),
    Layout(bluesky.NAME, bluesky.claims, bluesky.read),
    Layout(bluesky_feed.NAME, bluesky_feed.claims, bluesky_feed.read),
    Layout(gnip.NAME, gnip.claims, gnip.read),
    Layout(mastodon.NAME, mastodon.claims, mastodon.read),
    Layout(x_graphql.NAME, x_graphql.claims, x_graphql.read),
    Layout(twitter_v2.NAME, twitter_v2.claims_page, twitter_v2.read),
]
_V2_TWEET, _TABLE = (
    Layout(twitter_v2.NAME, twitter_v2.claims_tweet, twitter_v2.read),
    Layout(None, flat.claims_link, flat.read),
)
# An envelope can look like any of these, so they apply only if no post is wrapped inside the record.
_IF_NO_ENVELOPE = [
    _V2_TWEET,
    Layout(None, flat.claims, flat.read),
    Layout(twitter_v1.NAME, twitter_v1.claims_notice, twitter_v1.read_notice),
    Layout(twitter_v2.NAME, twitter_v2.claims_rest, twitter_v2.read),
]
_LOOSE = (snscrape.NAME, twitter_v1.NAME)  # other tools' records can have the keys that these ask for
_OF_POSTS = (*_SURE, _V2_TWEET, _TABLE)
Claimed = tuple[Layout | None, object]


def add_value(value: object, rows: Rows) -> None:
    for layout, record in _claimed(value, rows.options, 0):
        if record is NOTICE:
            rows.notice()
        elif not layout or not isinstance(record, dict):
            rows.reject(str(record) if isinstance(record, BadRecord) else UNKNOWN)
            rows.unknown += [record] if isinstance(record, dict) and len(rows.unknown) < SAMPLE_ROWS else []
        else:
            name = layout.name or roles.NAME
            if layout.name:
                rows.receipt.count(layout.name)
            try:
                layout.read(record, rows)
            except BadRecord as fault:
                rows.reject(str(fault))
            except KeyError as missing:
                rows.reject(f"a {name} record without the field {missing}")
            except WRONG_TYPE:
                rows.reject(f"a {name} record with a field of the wrong type")


def holds_posts(record: Record, options: ReadOptions) -> bool:
    return any(layout in _OF_POSTS for layout, _ in _claimed(record, options, 0))


def _claimed(value: object, options: ReadOptions, depth: int) -> Iterator[Claimed]:
    value = without_types(value) if isinstance(value, dict) else value
    if isinstance(value, str) and depth < _MAX_ENVELOPES and (inner := decoded(value)) is not None:
        yield from _claimed(inner, options, depth + 1)
    elif isinstance(value, list) and depth < _MAX_ENVELOPES:
        for item in value:
            yield from _claimed(item, options, depth + isinstance(item, list))
    elif not isinstance(value, dict):
        yield None, value
    elif layout := _sure_layout(value, options):
        yield layout, value
    else:
        outer = next((each for each in _IF_NO_ENVELOPE if each.claims(value, options)), None)
        inside = _inside(value, options, depth + 1) if depth < _MAX_ENVELOPES and not flat.holds_post(value) else []
        is_envelope = inside and (not outer or any(layout in _OF_POSTS for layout, _ in inside))
        yield from inside if is_envelope else [(outer, value)]


def _sure_layout(record: Record, options: ReadOptions) -> Layout | None:
    """A layout gives way to the user's --columns, and to keys that show the record to be more than the layout sees."""
    if (options.columns or options.tables) and flat.is_named(record, options):
        return _TABLE
    layout = next((each for each in _SURE if each.claims(record, options)), None)
    if layout and layout.name in _LOOSE and flat.points_elsewhere(record):
        return _TABLE if flat.claims(record, options) else None if flat.holds_post(record) else layout
    if layout or (_V2_TWEET.claims(record, options) and not flat.points_elsewhere(record)):
        return layout
    if any(
        isinstance(each, dict) and "id_str" in each and twitter_v1.claims(each, options)
        for each in map(record.get, ("tweet", "status", "post"))
    ):
        plain = {key: value for key, value in record.items() if not isinstance(value, dict)}
        return _TABLE if _TABLE.claims(plain, options) else None  # its envelope's id and user are not an act on it
    return _TABLE if _TABLE.claims(record, options) else None


def _inside(envelope: Record, options: ReadOptions, depth: int) -> list[Claimed]:
    """All records under each key that holds at least one record of a known layout."""
    found: list[Claimed] = []
    for content in contents(envelope):
        claimed = list(_claimed(content, options, depth)) if isinstance(content, dict | list) else []
        found += claimed if any(layout for layout, _ in claimed) else []
    return found
