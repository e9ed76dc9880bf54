"""Changing the settings on which no result so far depends."""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

from oimp_core import files
from oimp_core.errors import InputError, Message
from oimp_core.formats.kinds import parse_kinds, plural
from oimp_core.selection.roster_file import account_id
from oimp_core.store.campaign import EXCLUDED

from .base import Context, Request
from .campaign import CampaignRequest, opened
from .pricing import hashed


class InputSettings(Request):
    """How exports are read from now on. None leaves a setting as it is."""

    count: list[str] | None = None
    encoding: str | None = None
    skip_ruined_ids: bool | None = None
    handles: bool | None = None

    def edits(self) -> dict[str, object]:
        given = {key: value for key, value in msgspec.structs.asdict(self).items() if value is not None}
        edits = {f"input.{key}": value or None for key, value in given.items() if key != "count"}
        return edits | ({"count": list(parse_kinds(given["count"])) or None} if "count" in given else {})


class ConfigureRequest(CampaignRequest, kw_only=True):
    title: Annotated[str, msgspec.Meta(max_length=200)] | None = None
    archived: bool | None = None
    network: Literal["bluesky", "mastodon", "x"] | None = None
    excluded_users: list[str] | None = None  # all of them
    logo: str | None = None  # an image file for the client's report; an empty text removes it
    reading: InputSettings = msgspec.field(default_factory=InputSettings)


@dataclass
class Configured:
    revision: str
    lines: list[str]
    is_dry_run: bool


def configure(request: ConfigureRequest, context: Context) -> Configured:
    """Rename or archive a campaign, give it a logo, or change how its exports are read."""
    from oimp_core.report.logo import read_logo

    logo, edits, lines = request.logo and read_logo(request.logo), request.reading.edits(), list[str]()
    if request.title is not None:
        if not (title := " ".join(request.title.split())):
            raise InputError(Message("{--title} is needed."))
        edits["title"] = title
        lines.append(f"The campaign is called {title}.")
    if request.archived is not None:
        edits["archived"] = request.archived or None
        lines.append("The campaign is archived, and nothing is deleted." if request.archived else "It is restored.")
    if request.network:
        edits["collect.network"] = request.network
    if request.excluded_users is not None:
        edits["exclude_users"] = EXCLUDED if request.excluded_users else None
    if logo is not None:
        lines.append("The client's report has the logo." if logo else "The logo is removed.")
    with opened(request) as state, (store := state.store).locks.changing():
        settings = store.edit_settings(edits, dry_run=True)
        users = hashed(request.excluded_users or ()) if any(state.codes.values()) else request.excluded_users or []
        if not request.dry_run:
            if users:
                store.write_excluded(_as_ids(users))
            if logo is not None:
                files.write(store.logo_path, logo, durable=True) if logo else files.remove(store.logo_path)
            store.edit_settings(edits)
    if request.reading.count:
        lines.append(f"The campaign counts {plural(parse_kinds(settings.count))}.")
    if request.reading.edits() or request.excluded_users is not None:
        lines.append("The settings hold for data that is read from now on. What has been counted stays as it is.")
    return Configured(state.revision, lines, request.dry_run)


def _as_ids(users: list[str]) -> list[str]:
    """Refused now, since a list that cannot be read would stop the campaign."""
    try:
        return list(dict.fromkeys(map(account_id, users)))
    except ValueError as error:
        raise InputError(Message("{--excluded-users}: {}.", error)) from None
