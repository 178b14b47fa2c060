"""An operation of the API. Its route and its OpenAPI description come from the same types."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from motifwatch.console.access import Access
from motifwatch.console.inputs import from_fields, read_json
from motifwatch.stream.console_settings import Role

CSV = "text/csv"
_JSON = "application/json"


class Refusal(msgspec.Struct):
    """What was wrong, and what to do about it."""

    error: str


@dataclass(frozen=True)
class Operation:
    name: str
    route: str
    """The method and the path: `GET /api/alerts`."""
    summary: str
    run: Callable[..., Any]
    """Takes the path's parameters, then what `takes` names."""
    returns: Any
    """A type, or `CSV` where `run` yields text."""
    takes: type[msgspec.Struct] | None = None
    """The JSON body of a POST; otherwise the query."""
    status: int = 200
    role: Role = "analyst"
    """The least that may make this change. Anyone who is signed in may read."""

    @property
    def method(self) -> str:
        return self.route.split()[0]

    @property
    def path(self) -> str:
        return self.route.split()[1]

    async def answer(self, request: Request, access: Access) -> Response:
        arguments = list(request.path_params.values())
        if self.takes and self.method == "POST":
            arguments.append(await read_json(request, self.takes))
        elif self.takes:
            arguments.append(from_fields(request.query_params, self.takes))
        if self.method != "GET":
            arguments.append(access.signed(request, arguments.pop(), self.role))
        result = await run_in_threadpool(self.run, *arguments)
        if self.returns != CSV:
            return json_response(result, self.status)
        name = re.sub(r"[^\w.]+", "-", request.scope["path"].removeprefix("/api/"), flags=re.ASCII)
        disposition = {"Content-Disposition": f'attachment; filename="{name}"'}
        return StreamingResponse(result, media_type=CSV, headers=disposition)


def json_response(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type=_JSON)


def describe(operations: Sequence[Operation], path_prefix: str) -> dict[str, Any]:
    """The OpenAPI 3.1 document."""
    kinds = [Refusal, *(kind for each in operations for kind in (each.takes, each.returns))]
    kinds = [kind for kind in dict.fromkeys(kinds) if kind not in (None, CSV)]
    references, components = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    content = {kind: {_JSON: {"schema": schema}} for kind, schema in zip(kinds, references, strict=True)}
    content[CSV] = {CSV: {"schema": {"type": "string"}}}

    paths: dict[str, dict[str, Any]] = {}
    for operation in operations:
        parameters = [
            {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
            for name in re.findall(r"\{(\w+)\}", operation.path)
        ]
        entry = paths.setdefault(operation.path, {})[operation.method.lower()] = {
            "operationId": operation.name,
            "summary": operation.summary,
            "description": f"Needs the role {'viewer' if operation.method == 'GET' else operation.role}.",
            "parameters": parameters,
            "responses": {
                str(operation.status): {"description": "Done.", "content": content[operation.returns]},
                "default": {"description": "Refused.", "content": content[Refusal]},
            },
        }
        if operation.takes and operation.method == "POST":
            entry["requestBody"] = {"required": True, "content": content[operation.takes]}
        elif operation.takes:
            fields = components[operation.takes.__name__]
            parameters += [
                {"name": name, "in": "query", "required": name in fields["required"], "schema": schema}
                for name, schema in fields["properties"].items()
            ]
    return {
        "openapi": "3.1.0",
        "info": {"title": "motifwatch", "version": "1"},
        "servers": [{"url": path_prefix or "/"}],
        "security": [{"token": []}, {}],
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
