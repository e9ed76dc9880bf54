"""What all routes share: the campaigns that are served, the tasks, and the way that a page is answered."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, HTTPException, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from oimp_core import files
from oimp_core.errors import InputError, Message, excerpt
from oimp_core.report.page import templates
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.records import RecordCache
from oimp_core.views.integrity import open_campaign
from oimp_core.views.state import CampaignState

from .forms import Form, in_page_words, shown
from .tasks import Call, Task, Tasks

_QUICK_SECONDS = 1.5  # an answer waits so long for its task, so that a quick one shows no progress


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


@dataclass
class Site:
    folders: Folders
    max_upload_mb: int
    service: str | None
    drafts: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="oimp-serve-")
        self.scratch = self._scratch.name  # for uploads that are not confirmed yet, and plans that are not started
        self.tasks = Tasks(self.scratch)
        self._records = RecordCache()

    @property
    def collecting(self) -> dict[str, object]:
        """The options of every collection. Only whoever starts the server can name a host."""
        return {"public_only": True, "service": self.service}

    def open(self, folder: str) -> CampaignState:
        return open_campaign(CampaignStore(folder), cache=self._records)

    def close(self) -> None:
        self.tasks.close()
        self._scratch.cleanup()

    def act(
        self, task: Task, prepare: Callable[[], list[Call]], then: Callable[[Task], None] = lambda _: None
    ) -> Response:
        task = self.tasks.start(task, prepare, then)
        task.ended.wait(_QUICK_SECONDS)
        return RedirectResponse(task.leads_to or f"{task.subject}?task={task.id}", 303)

    def page(
        self,
        request: Request,
        template: str,
        gather: Callable[[], dict[str, object]],
        *,
        subject: str = "",
        forms: Mapping[str, Form] | None = None,
        state: object = None,
        paths: Iterable[str] = (),
    ) -> Response:
        """The script keeps asking with the version that it has, and gets nothing until `state` or the task moves."""
        task = self.tasks.get(subject, request.query_params.get("task")) or self.tasks.running_for(subject)
        if task and task.leads_to:
            return RedirectResponse(task.leads_to, 303)
        task_state = task and task.state
        version = _digest(state, task and (task.id, task_state, task.progress, task.notices[-1:], task.is_confirmed))
        if request.headers.get("x-version") == version:
            return Response(status_code=204)
        form = (forms or {}).get(task.form) if task else None
        folders = [self.scratch, *paths, *map(os.path.dirname, task.uploads if task else ())]
        content = gather()
        handles = getattr(content.get("c"), "handles", {})
        content |= {
            "site": self,
            "version": version,
            "subject": subject,
            "forms": forms,
            "task": task,
            "task_state": task_state,
            "once": secrets.token_hex(8),
            "words": lambda message: in_page_words(message, form, folders, handles),
            "shown": shown,
        }
        return html(template, content)


def new_task(subject: str, form: str, values: dict[str, str], uploads: list[str] | None = None) -> Task:
    """Its id comes from all that was sent. That includes a number which each showing of a page has to itself."""
    id = _digest(subject, form, sorted(values.items()), uploads, values.get("once") or secrets.token_hex())
    return Task(id, subject, form, values, uploads or [])


def html(template: str, content: dict[str, object], status: int = 200) -> Response:
    page = templates(__package__).get_template(f"{template}.html.jinja").render(content)
    return HTMLResponse(page.encode("utf-8", "replace"), status)


def download(content: bytes, name: str, media_type: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='', errors='replace')}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})


def address_of(id: str) -> str:
    return f"/campaigns/{quote(id, safe='', errors='replace')}"


def _digest(*parts: object) -> str:
    return blake2b(ascii(parts).encode(), digest_size=10).hexdigest()


def _site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


TheSite = Annotated[Site, Depends(_site_of)]
