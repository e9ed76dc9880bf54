"""What all routes share: the campaigns that are served, the tasks, and the way that a page is answered."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from oimp_core import files
from oimp_core.errors import InputError, Message, excerpt
from oimp_core.report.page import client_report_of, report_of, templates
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.records import RecordCache
from oimp_core.views.integrity import open_campaign
from oimp_core.views.posts import PostsAndAudiences, posts_and_audiences
from oimp_core.views.state import CampaignState

from .drafts import Drafts
from .forms import Form, portable
from .guard import root_of
from .helpers import HELPERS
from .tasks import Call, Task, Tasks
from .wording import in_page_words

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
        self._given = list({os.path.realpath(folder): files.absolute(folder) for folder in given}.values())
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
        if (id := portable(id)) in self.campaigns() or os.path.lexists(path := f"{self.home}/{id}"):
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

    def __post_init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="oimp-serve-", ignore_cleanup_errors=True)
        self.scratch = files.absolute(self._scratch.name)  # for unconfirmed uploads, and for the API's plans
        self.tasks, self.drafts = Tasks(self.scratch), Drafts(self.folders.home)
        self._records, self._posts = RecordCache(), dict[str, tuple[object, PostsAndAudiences]]()

    @property
    def collecting(self) -> dict[str, object]:
        """The options of every collection. Only whoever starts the server can name a host."""
        return {"public_only": True, "service": self.service}

    def open(self, folder: str) -> CampaignState:
        return open_campaign(CampaignStore(folder), cache=self._records)

    def posts(self, state: CampaignState, written: object, *, can_wait: bool = True) -> PostsAndAudiences | None:
        """They take a pass over the journal, and so are kept for as long as nothing more is `written`."""
        if (known := self._posts.get(state.store.path)) and known[0] == written:
            return known[1]
        if not can_wait:
            return None
        self._posts[state.store.path] = written, (found := posts_and_audiences(state))
        return found

    def close(self) -> None:
        self.tasks.close()
        self._scratch.cleanup()

    def act(
        self, task: Task, back: str, prepare: Callable[[], list[Call]], then: Callable[[Task], None] = lambda _: None
    ) -> Response:
        task = self.tasks.start(task, prepare, then)
        task.ended.wait(_QUICK_SECONDS)
        return RedirectResponse(task.leads_to or f"{back}{'&' if '?' in back else '?'}task={task.id}", 303)

    def page(
        self,
        request: Request,
        gather: Callable[[Task | None], tuple[str, dict[str, Any]]],
        *,
        subject: str = "",
        forms: Mapping[str, Form] = {},
        state: object = None,
        paths: Iterable[str] = (),
    ) -> Response:
        """The script keeps asking with the version that it has, and gets nothing until `state` or the task moves."""
        task = self.tasks.get(subject, request.query_params.get("task")) or self.tasks.running_for(subject)
        if task and task.leads_to and task.state == "done":
            return RedirectResponse(task.leads_to, 303)
        task = task and task.as_it_stands()
        version = _digest(state, task and (task.id, task.state, task.progress, task.notices[-1:], task.is_answered))
        if request.headers.get("x-version") == version:
            return Response(status_code=204)
        template, content = gather(task)
        uploads, form = [*(task.uploads if task else ()), *content.get("uploads", ())], task and forms.get(task.form)
        wording = partial(
            in_page_words,
            folders=[self.scratch, *paths, *map(os.path.dirname, uploads)],
            handles=content.get("handles", {}),
            names=[*map(os.path.basename, uploads), *(task.values.get(name, "") for name in ("who", "title") if task)],
        )
        content |= {
            "version": "partial" if content.get("is_partial") else version,
            "subject": root_of(request) + subject,
            "forms": forms,
            "task": task,
            "once": secrets.token_hex(8),
            "words": wording,
            "refusal": wording(task.refusal or "", form.labels if form else {})
            if task and task.state == "refused"
            else "",
            "placed": [],
        }
        return html(request, template, content)


def new_task(subject: str, form: str, values: dict[str, str], uploads: list[str] | None = None) -> Task:
    """Its id comes from all that was sent. That includes a number which each showing of a page has to itself."""
    id = _digest(subject, form, sorted(values.items()), uploads, values.get("once") or secrets.token_hex())
    return Task(id, subject, form, values, uploads or [])


def html(request: Request, template: str, content: dict[str, object], status: int = 200) -> Response:
    shared = {"site": request.app.state.site, "root": root_of(request), "query": request.query_params, "key": _digest}
    page = templates(__package__).get_template(f"{template}.html.jinja").render(HELPERS | shared | content)
    return HTMLResponse(page.encode("utf-8", "replace"), status)


Reader = Annotated[Literal["team", "client"], Query(alias="for")]


def report_response(
    subject: CampaignState | str,
    name: str,
    reader: Reader,
    *,
    shows_fees: bool,
    logo: bytes | None = None,
    is_inline: bool = False,
) -> Response:
    """On a campaign, or a plan's folder. One that is looked at gets its own styles, and no right to act as the page."""
    content = client_report_of(subject, logo, shows_fees=shows_fees) if reader == "client" else report_of(subject)
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; form-action 'none'"
    return (
        HTMLResponse(content, headers={"Content-Security-Policy": policy})
        if is_inline
        else download(content, name, "text/html")
    )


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
