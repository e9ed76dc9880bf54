"""The JSON API. Like the command line's JSON, it may gain keys and routes, and never loses one."""

from importlib.metadata import version
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Depends, FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.responses import Response
from fastapi.security import HTTPBearer
from pydantic import BaseModel, Field

from oimp_core.errors import InputError
from oimp_core.limits import MAX_ROUNDS
from oimp_core.stored import to_json
from oimp_core.views.status import Status, status_of

from ..actions.running import CloseRequest, close
from .site import TheSite, new_task

_SCHEMAS = "#/components/schemas/{name}"


# The names of these three are part of the API's description.
class Refusal(BaseModel):
    error: str


class Listing(BaseModel):
    campaigns: list[str]


class Closing(BaseModel, extra="forbid"):
    round: Annotated[int, Field(strict=True, ge=1, le=MAX_ROUNDS)]


_WITH_STATUS: dict[int | str, dict[str, Any]] = {
    200: {"content": {"application/json": {"schema": {"$ref": _SCHEMAS.format(name="Status")}}}},
    404: {"model": Refusal, "description": "There is no such campaign."},
    409: {"model": Refusal, "description": "The command refused, or the campaign cannot be opened."},
    422: {"model": Refusal, "description": "The request is malformed."},
}
# The guard checks the token. This only puts it in the description.
router = APIRouter(
    prefix="/api/campaigns",
    dependencies=[Depends(HTTPBearer(auto_error=False))],
    responses={401: {"model": Refusal, "description": "The token is missing or wrong."}},
)


@router.get("")
def list_campaigns(site: TheSite) -> Listing:
    """The ids of the campaigns, which are their folders' names."""
    return Listing(campaigns=list(site.folders.campaigns()))


@router.get("/{id}", responses=_WITH_STATUS)
def get_status(id: str, site: TheSite) -> Response:
    """What `oimp status --json` prints."""
    return Response(to_json(status_of(site.open(site.folders.path_of(id)))), media_type="application/json")


@router.post("/{id}/close", responses=_WITH_STATUS)
def close_round(id: str, closing: Closing, site: TheSite) -> Response:
    """Does what `oimp close --round` does, and answers with the status. A closed round stays as it is."""
    request = CloseRequest(folder=site.folders.path_of(id), round=closing.round)
    task = site.tasks.start(new_task("/api", "close", {}), lambda: [(close, request)])
    task.ended.wait()
    if task.refusal:
        raise InputError(task.refusal)
    return get_status(id, site)


def description_of(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(title="oimp", version=version("oimp"), routes=app.routes)
    document["components"]["schemas"] |= msgspec.json.schema_components([Status], ref_template=_SCHEMAS)[1]
    return document
