"""A new campaign, in steps: a history, influencers and fees, a plan, and the start."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import RedirectResponse, Response

from oimp_core import files
from oimp_core.errors import InputError, excerpt
from oimp_core.ids import key_of
from oimp_core.planning.plan import read_plan
from oimp_core.report.logo import read_logo
from oimp_core.report.page import content_of
from oimp_core.selection.rate_card import Mends, typed_table
from oimp_core.selection.roster import Influencer
from oimp_core.selection.roster_file import account_id
from oimp_core.store.campaign import CampaignStore

from ..actions.logs import InfluencersRequest, influencers
from ..actions.previews import History
from . import draft_forms
from .draft_forms import FORMS
from .drafts import ID, Account, Draft
from .forms import SentForm
from .importing import answered, grids_of, mended, updated
from .site import Reader, Site, TheSite, address_of, new_task, report_response
from .tasks import Call, Task

router = APIRouter(include_in_schema=False)

STEPS = {"history": "History", "people": "Influencers", "plan": "Plan", "start": "Start"}
_LISTED = 50  # of a history's accounts get a line for their fee
_MOST_LINES = 2000
_SLIDER_ROOM = 3  # times the first budget
_KEPT = re.compile(
    "|".join(
        [
            r"(fee|codes)-\d+|posts:.*|encoding|skip-ruined-ids",
            *{re.escape(each.name) for form in FORMS.values() for each in form.fields},
        ]
    )
)


def _draft_id(id: str, site: TheSite) -> str:
    if not site.folders.home:
        raise HTTPException(
            404, "oimp was started on single campaigns. For new ones, start it on a folder of campaigns."
        )
    if not ID.fullmatch(id):
        raise HTTPException(404, "There is no such draft.")
    return id


DraftId = Annotated[str, Depends(_draft_id)]


@router.get("/new")
def begin() -> Response:
    return RedirectResponse(f"/new/{secrets.token_hex(8)}", 303)


@router.get("/new/{id}")
def show(id: DraftId, request: Request, site: TheSite, step: str = "") -> Response:
    draft, folder = site.drafts.read(id), site.drafts.folder_of(id)
    steps = [name for name in STEPS if name != "plan" or not draft.has_no_history]
    reached = 4 if draft.plan or draft.has_no_history else 3 if draft.history else 1
    step = step if step in steps[:reached] else "plan" if draft.plan else "people" if reached > 1 else "history"

    def gather(_: Task | None) -> tuple[str, dict[str, object]]:
        plan = read_plan(f"{folder}/{draft.plan}") if draft.plan and step in ("plan", "start") else None
        return f"new-{step}", {
            "draft": draft,
            "step": step,
            "steps": [(name, STEPS[name], at < reached) for at, name in enumerate(steps)],
            "values": {"start": (datetime.now(UTC) + timedelta(days=1)).date().isoformat()} | draft.values,
            "uploads": [f"{folder}/{each}" for each in (*draft.uploads, draft.card_file) if each],
            "grids": list(grids_of(draft.preview, draft.tables)) if draft.preview else [],
            "plan": plan,
            "c": content_of(f"{folder}/{draft.plan}") if plan else None,
            "lots": {each.id: each.package[0] for each in plan.bench if each.package} if plan else {},
            "has_logo": files.exists(f"{folder}/logo"),
            "is_stale": draft.planned_from != draft_forms.digest_of(draft),
            "handles": {each.id: each.handle for each in draft.accounts if each.handle},
        }

    state = draft.plan, draft.accounts, draft.preview, draft.card, draft.history
    return site.page(request, gather, subject=f"/new/{id}", forms=FORMS, state=state, paths=[folder])


@router.get("/new/{id}/{plan}/report.html")
def report(
    id: DraftId,
    plan: str,
    site: TheSite,
    reader: Reader = "team",
    fees: bool = False,
    view: bool = False,
) -> Response:
    if not (re.fullmatch(r"plan\w+", plan) and os.path.isdir(folder := f"{site.drafts.folder_of(id)}/{plan}")):
        raise HTTPException(404, "There is no such plan.")
    logo = files.read(path) if files.exists(path := f"{site.drafts.folder_of(id)}/logo") else None
    return report_response(folder, "plan.html", reader, shows_fees=fees, logo=logo, is_inline=view)


@router.post("/new/{id}/{name}")
def act(id: DraftId, name: str, sent: SentForm, site: TheSite) -> Response:
    subject, folder = f"/new/{id}", site.drafts.folder_of(id)
    if name in ("cancel", "discard"):
        for task in site.tasks.all_for(subject):
            task.stop()
            task.ended.wait()
        if name == "discard":
            site.drafts.discard(id)
        return RedirectResponse("/" if name == "discard" else subject, 303)
    if name != "save" and name not in _STEP_OF:
        raise HTTPException(404, "There is no such step.")
    if name == "save" and any(each.leads_to and each.form == "start" for each in site.tasks.all_for(subject)):
        return Response(status_code=204)  # it must not bring a started draft back
    os.makedirs(folder, exist_ok=True)
    task = new_task(
        subject,
        _FORM_OF.get(name, name),
        sent.values | {"once": sent.values.get("once", "") * (name == "start")},
        sent.saved_in(folder),
    )
    with site.drafts.editing(id) as draft:
        before = draft_forms.reading_of(draft)
        draft.values |= {key: value for key, value in sent.values.items() if _KEPT.fullmatch(key)}
        _take_wishes(draft, sent.values.get("wish", ""))
    if name == "save":
        return Response(status_code=204)
    work = _Work(site, id, task, before)
    return site.act(task, f"{subject}?step={_STEP_OF[name]}", getattr(work, name), lambda _: work.conclude())


_STEP_OF = dict.fromkeys(("upload", "reread", "forget", "collect", "skip"), "history")
_STEP_OF |= dict.fromkeys(("sheet", "mend", "fees"), "people") | {"plan": "plan", "logo": "plan", "start": "start"}
_FORM_OF = {"reread": "upload", "forget": "upload", "mend": "sheet"}


def _take_wishes(draft: Draft, pressed: str) -> None:
    """From the fields that are named like posts:ID, and from a button whose value is like ID=2."""
    if pressed:
        who, _, posts = pressed.rpartition("=")
        draft.values[f"posts:{who}"] = posts
    typed = {
        name.removeprefix("posts:"): text.strip() for name, text in draft.values.items() if name.startswith("posts:")
    }
    draft.wishes = {who: int(text) for who, text in typed.items() if re.fullmatch("[0-9]{1,6}", text)}


@dataclass
class _Work:
    """Each method prepares the calls of one form, and may say what to do with their results."""

    site: Site
    id: str
    task: Task
    read_with: dict[str, object]  # before this form
    then: Callable[[Draft], None] | None = None

    @property
    def folder(self) -> str:
        return self.site.drafts.folder_of(self.id)

    def conclude(self) -> None:
        if self.task.form == "start":
            self.task.leads_to = address_of(os.path.basename(campaign := self.task.calls[0][1].folder))  # type: ignore[attr-defined]
            if files.exists(logo := f"{self.folder}/logo"):
                files.write(CampaignStore(campaign).logo_path, files.read(logo))
            self.site.drafts.discard(self.id)
        elif self.then:
            with self.site.drafts.editing(self.id) as draft:
                self.then(draft)

    def upload(self) -> list[Call]:
        with self.site.drafts.editing(self.id) as draft:
            draft.uploads += map(self._relative, self.task.uploads)
        return self._read(draft)

    def reread(self) -> list[Call]:
        with self.site.drafts.editing(self.id) as draft:
            new = answered(draft.preview, draft.tables, self.task.values) if draft.preview else []
            draft.tables = updated(draft.tables, new)
        if draft.history and draft_forms.reading_of(draft) == self.read_with:
            return self._go_on("people")
        return self._read(draft)

    def forget(self) -> list[Call]:
        with self.site.drafts.editing(self.id) as draft:
            for path in [each for each in draft.uploads if each == self.task.values.get("file")]:
                draft.uploads.remove(path)
                files.remove(os.path.dirname(f"{self.folder}/{path}"))
            draft.preview = draft.problem = None
            self._take_history(draft, [], [])
        return self._read(draft) if draft.uploads else self._go_on("history")

    def collect(self) -> list[Call]:
        values = self.task.values
        if not values.get("accounts", "").replace(",", " ").strip():
            raise InputError("name at least one account.", field="accounts")
        network = values.get("network") or "bluesky"
        log = f"{self.folder}/collected-{key_of(network)}"  # the same for a second try, which goes on from the first

        def then(draft: Draft) -> None:
            draft.preview = draft.problem = None
            self._take_history(draft, [log], self.task.results[-1].influencers)

        self.then, listing = then, InfluencersRequest(inputs=[log], k=_MOST_LINES, or_fewer=True, min_posts=1)
        return [FORMS["collect"].call(values, network=network, out=log, **self.site.collecting), (influencers, listing)]

    def skip(self) -> list[Call]:
        with self.site.drafts.editing(self.id) as draft:
            self._take_history(draft, [], [])
            draft.has_no_history = True
        return self._go_on("people")

    def sheet(self) -> list[Call]:
        if len(self.task.uploads) != 1:
            raise InputError("choose one file.", field="files")
        return self._read_card(self._relative(self.task.uploads[0]), Mends())

    def mend(self) -> list[Call]:
        with self.site.drafts.editing(self.id) as draft:
            card, path, mends = draft.card, draft.card_file, draft.mends
            if card and path and not self.task.values.get("drop"):
                draft.mends = mended(card, mends, self.task.values)
            if card and draft.mends == mends and not self.task.values.get("drop"):
                for offer in card.offers:
                    at = draft.place_of(offer.id, offer.handle)
                    draft.values |= {
                        f"{name}-{at}": text for name, text in (("fee", offer.fee), ("codes", offer.codes)) if text
                    }
            if not (card and path) or self.task.values.get("drop") or (card.offers and draft.mends == mends):
                draft.card = draft.card_file = None
        return self._read_card(draft.card_file, draft.mends) if draft.card_file else self._go_on("people")

    def fees(self) -> list[Call]:
        values = self.task.values
        with self.site.drafts.editing(self.id) as draft:
            for name in filter(None, re.split(r"[\s,;]+", values.get("account", ""))):
                try:
                    draft.place_of(account_id(name))
                except ValueError as error:
                    raise InputError(f"{error}.", field="account") from None
            draft.values["account"] = ""
            for at, account in draft.listed:
                account.is_as_typed |= values.get("keep") == str(at)
                if values.get("merge") == str(at) and (meant := draft.meant_by(account)):
                    place = draft.accounts.index(meant)
                    draft.values |= {
                        f"{name}-{place}": text
                        for name in ("fee", "codes")
                        if (text := draft.values.get(f"{name}-{at}"))
                    }
                if str(at) in (values.get("merge"), values.get("remove")):
                    account.is_removed = True
                    draft.values.pop(f"posts:{account.id}", None)
                    draft.wishes.pop(account.id, None)
        if not values.get("next") or values.get("account", "").strip():
            return self._go_on("people")
        _check_offers(draft)
        if not draft.listed and (draft.has_no_history or draft.is_by_code):
            raise InputError("add at least one influencer.", field="account")
        return self._go_on("start" if draft.has_no_history else "plan")

    def plan(self) -> list[Call]:
        draft, out = self.site.drafts.read(self.id), tempfile.mkdtemp(prefix="plan", dir=self.folder)
        if not draft.history:
            raise InputError("a plan needs a history. Give one in the first step.")
        for name, text in draft.values.items():
            if name.startswith("posts:") and text.strip() and name.removeprefix("posts:") not in draft.wishes:
                raise InputError(f"{excerpt(text)} is no number of posts.", field=name)
        _check_offers(draft)
        if self.task.values.get("next") and draft.plan and draft.planned_from == draft_forms.digest_of(draft):
            return self._go_on("start")

        def then(now: Draft) -> None:
            if (budget := self.task.results[0].budget) > now.slider_end or not now.plan:
                now.slider_end = _SLIDER_ROOM * budget
            now.plan, now.planned_from = os.path.basename(out), draft_forms.digest_of(draft)
            now.plan_notes = [str(text) for text, level in self.task.notices if level == "note"]

        self.then = then
        return [draft_forms.plan_call(draft, self.folder, out)]

    def logo(self) -> list[Call]:
        for path in self.task.uploads[:1]:
            files.write(f"{self.folder}/logo", read_logo(path))
        return []

    def start(self) -> list[Call]:
        draft = self.site.drafts.read(self.id)
        if self.task.values.get("plan", draft.plan) != draft.plan:
            raise InputError("the plan has been made again since you saw it. Look at it, and then start.")
        _check_offers(draft)
        return [draft_forms.start_call(draft, self.folder, self.site.folders.new_path(draft.values.get("title", "")))]

    def _read(self, draft: Draft) -> list[Call]:
        if not draft.uploads:
            raise InputError("choose at least one file.", field="inputs")

        def then(draft: Draft) -> None:
            found: History = self.task.results[0]
            draft.preview, draft.problem, found.preview.texts = found.preview, found.problem and str(found.problem), {}
            self._take_history(draft, found.inputs, found.influencers)

        with self.site.drafts.editing(self.id) as now:  # so that no plan is made of a reading that was given up
            self._take_history(now, [], [])
        self.then, paths = then, [f"{self.folder}/{each}" for each in draft.uploads]
        out = f"{tempfile.mkdtemp(dir=self.folder)}/history"
        return [FORMS["upload"].call(draft.values, files=paths, out=out, k=_LISTED, **draft_forms.reading_of(draft))]

    def _take_history(self, draft: Draft, inputs: list[str], found: list[Influencer]) -> None:
        """Those who were listed by another reading go, unless something has been typed about them."""
        draft.history, draft.has_no_history, draft.plan = list(map(self._relative, inputs)), False, None
        for at, offer in draft.offers():
            account = draft.accounts[at]
            if account.posts is not None and not (offer.fee or offer.codes):
                account.is_removed = True
        for account in draft.accounts:
            account.posts = account.people = None
        for each in found:
            at = draft.place_of(each.influencer, each.handle)
            draft.accounts[at] = Account(each.influencer, each.handle, each.posts, each.support)

    def _read_card(self, path: str, mends: Mends) -> list[Call]:
        def then(draft: Draft) -> None:
            if len((card := self.task.results[0]).rows) > _MOST_LINES:
                raise InputError(f"the page takes up to {_MOST_LINES:,} fees, and this has {len(card.rows):,} rows.")
            draft.card, draft.card_file, draft.mends = card, path, mends

        self.then = then
        return [FORMS["sheet"].call({}, file=f"{self.folder}/{path}", mends=mends)]

    def _go_on(self, step: str) -> list[Call]:
        self.then = lambda _: setattr(self.task, "leads_to", f"{self.task.subject}?step={step}")
        return []

    def _relative(self, path: str) -> str:
        return files.slashed(os.path.relpath(path, self.folder))


def _check_offers(draft: Draft) -> None:
    """With the place in the draft's own list as the field."""
    offers = draft.offers()
    try:
        typed_table([offer for _, offer in offers])
    except InputError as error:
        name, _, place = (error.field or "").partition("-")
        at = offers[int(place)][0]
        raise InputError(f"{draft.accounts[at].name}: {error}", field=f"{name}-{at}") from None
