"""Routes whose bodies and answers are msgspec's types, so that the API's description comes from the actions' own."""

import inspect
from collections.abc import Callable, Collection, Iterator
from functools import wraps
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import Response

from oimp_core.stored import to_json

from ..actions import base

F = TypeVar("F", bound=Callable[..., Any])

_SCHEMAS = "#/components/schemas/{name}"
_PLACES = ("DIR", "FILE", "INPUT...", "[FILE]...", "URL")  # which no request may name
_REFUSALS = {
    401: "The token is missing or wrong.",
    404: "There is no such campaign, upload or plan.",
    409: "The action refused, the campaign has changed since that revision, or it cannot be opened.",
    422: "The request is malformed.",
}


class Refusal(msgspec.Struct):
    error: str


def body_for(name: str, action: base.Action, only: str = "", uploads: Collection[str] = (), **more: type) -> type:
    """With the fields of the action's request, its groups spread out. One that names a place must be an upload's."""
    fields: list[Any] = []
    for each, kind, param in _fields(base.request_type(action)):
        is_place = each.name == "folder" or (param and param.metavar in _PLACES)
        if (not only or each.name in only.split()) and (each.name in uploads or not is_place):
            text = "Uploads or plans, by their ids." if each.name in uploads else param.help if param else None
            default = msgspec.NODEFAULT if each.required else msgspec.UNSET
            fields.append(
                (
                    each.name,
                    Annotated[kind, msgspec.Meta(description=text)],
                    msgspec.field(default=default, name=each.name.rstrip("_")),
                )
            )
    fields += [(key, kind, msgspec.UNSET) for key, kind in more.items()]
    return msgspec.defstruct(name, fields, kw_only=True, forbid_unknown_fields=True)


def _fields(request: type[base.Request]) -> Iterator[tuple[msgspec.structs.FieldInfo, Any, base.Param | None]]:
    for each in msgspec.structs.fields(request):
        if get_origin(each.type) is Annotated and isinstance(param := get_args(each.type)[1], base.Param):
            yield each, get_args(each.type)[0], param
        elif isinstance(each.type, type) and issubclass(each.type, base.Request):
            yield from _fields(each.type)
        else:
            yield each, each.type, None


class Routes:
    def __init__(self, router: APIRouter) -> None:
        self._router, self._types = router, list[Any]()

    def get(self, path: str, *, media_type: str = "", can_refuse: bool = True) -> Callable[[F], F]:
        return self._adding("GET", path, None, media_type, can_refuse=can_refuse)

    def post(self, path: str, body: type) -> Callable[[F], F]:
        return self._adding("POST", path, body, "", can_refuse=True)

    def schemas(self) -> dict[str, Any]:
        return msgspec.json.schema_components(self._types, ref_template=_SCHEMAS)[1]

    def described(
        self, answer: Any, extra: dict[str, Any], media_type: str = "", *, can_refuse: bool = True
    ) -> dict[str, Any]:
        """The arguments for FastAPI's own decorators."""
        refusals = {
            status: {"description": text, **self._as_json(Refusal)}
            for status, text in _REFUSALS.items()
            if can_refuse or status == 401
        }
        found = {"content": {media_type: {"schema": {"type": "string"}}}} if media_type else self._as_json(answer)
        return {
            "responses": {200: found, **refusals},
            "openapi_extra": extra,
            "response_model": None,
            "response_class": Response,
        }

    def _as_json(self, kind: Any) -> dict[str, Any]:
        self._types.append(kind)
        return {
            "content": {
                "application/json": {"schema": msgspec.json.schema_components([kind], ref_template=_SCHEMAS)[0][0]}
            }
        }

    def _adding(
        self, method: str, path: str, body: type | None, media_type: str, *, can_refuse: bool
    ) -> Callable[[F], F]:
        async def decoded(request: Request) -> object:
            try:
                return msgspec.json.decode(await request.body() or b"{}", type=body)
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise HTTPException(422, f"{error}. /openapi.json says what to send.") from None

        def add(handler: F) -> F:
            @wraps(handler)
            def route(**given: Any) -> Response:
                result = handler(**given)
                return (
                    result if isinstance(result, Response) else Response(to_json(result), media_type="application/json")
                )

            signature = inspect.signature(handler)
            parameters = (
                each.replace(annotation=Annotated[Any, Depends(decoded)]) if each.name == "body" else each
                for each in signature.parameters.values()
            )
            route.__signature__ = inspect.Signature(list(parameters))  # type: ignore[attr-defined]
            extra = {"requestBody": {"required": True, **self._as_json(body)}} if body else {}
            described = self.described(signature.return_annotation, extra, media_type, can_refuse=can_refuse)
            self._router.add_api_route(path, route, methods=[method], **described)
            return handler

        return add
