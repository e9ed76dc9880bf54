"""The campaigns that are served. A request can only pick one of them by name, and never gives a path."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress

from fastapi import HTTPException

from oimp_core import files
from oimp_core.errors import InputError, Message, excerpt
from oimp_core.store.campaign import CampaignStore


class Folders:
    def __init__(self, given: Sequence[str]) -> None:
        for folder in given:
            if files.is_url(folder):
                raise InputError(f"{folder} is a URL. oimp serve takes folders on this machine.")
            if not os.path.isdir(folder):
                raise InputError(
                    f"{folder} is not a folder. Give a campaign, or a folder of campaigns, even an empty one."
                )
        self._given = list({os.path.realpath(folder): os.path.abspath(folder) for folder in given}.values())
        self.home = next((folder for folder in self._given if not _is_campaign(folder)), None)  # of new campaigns
        known = self.campaigns()
        for path in self._paths():
            if not os.path.samefile(path, other := known[os.path.basename(path)]):
                raise InputError(f"{other} and {path} have the same name, by which the page knows them. Rename one.")

    def campaigns(self) -> dict[str, str]:
        """Their paths, by id. The folders are listed anew each time, since campaigns come and go."""
        return dict(sorted({os.path.basename(path): path for path in reversed(self._paths())}.items()))

    def path_of(self, id: str) -> str:
        if not (path := self.campaigns().get(id)):
            raise HTTPException(404, f"There is no campaign {excerpt(id)}.")
        return path

    def new_path(self, title: str) -> str:
        assert self.home
        if not (id := "-".join(re.findall(r"[^\W_]+", title.lower()))[:60]):
            raise InputError(Message("{--title} needs a letter or a digit."))
        if id in self.campaigns() or os.path.lexists(path := f"{self.home}/{id}"):
            raise InputError(Message("{--title} is taken: there is a folder {} already. Choose another.", excerpt(id)))
        return path

    def _paths(self) -> list[str]:
        found: list[str] = []
        for folder in self._given:
            with suppress(FileNotFoundError):
                inside = sorted(f"{folder}/{name}" for name in os.listdir(folder) if not name.startswith("."))
                found += [folder] if _is_campaign(folder) else filter(_is_campaign, inside)
        return found


def _is_campaign(folder: str) -> bool:
    return CampaignStore(folder).exists()
