"""What a request may say, as types, and how its query, JSON or form is read into them."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, TypeVar
from urllib.parse import parse_qsl

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request

from motifwatch.alerts.store.records import Verdict
from motifwatch.errors import InputError

Struct = TypeVar("Struct", bound=msgspec.Struct)

LARGEST_BODY = 2**17

AccountId = Annotated[str, msgspec.Meta(min_length=1, max_length=4096)]
Comment = Annotated[str, msgspec.Meta(max_length=10_000)]
Actor = Annotated[
    str, msgspec.Meta(max_length=100, description="The name for the audit trail, unless the user has one.")
]
Count = Annotated[int, msgspec.Meta(ge=0, lt=2**31)]

_TIMES_OF_DAY = {"since": "T00:00:00Z", "until": "T23:59:59.999999Z", "new_since": "T00:00:00Z"}
# `curl -d` labels its body as a form. A real form escapes braces, so it cannot pass for JSON.
_JSON_LABELS = ("application/json", "application/x-www-form-urlencoded", "")


class Change(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    actor: Actor = "api"


class Judgement(Change, frozen=True, kw_only=True):
    """A verdict, a comment, or both."""

    verdict: Verdict | None = None
    comment: Comment = ""
    revision: Annotated[
        Count | None, msgspec.Meta(description="The one that was looked at. Default: the latest.")
    ] = None


class AccountChange(Change, frozen=True, kw_only=True):
    account: AccountId
    comment: Comment = ""


class Snooze(AccountChange, frozen=True, kw_only=True):
    duration: Annotated[str, msgspec.Meta(max_length=40, description="In event time: `12h`, `30d`.")] = "30d"


class Resend(Change, frozen=True, kw_only=True):
    """Which parked deliveries to send again. Without a sink or an alert, all."""

    sink: str | None = None
    alert_id: str | None = None


class Revision(msgspec.Struct, frozen=True):
    revision: Annotated[Count | None, msgspec.Meta(description="Default: the latest.")] = None


class OneAccount(msgspec.Struct, frozen=True, kw_only=True):
    account: AccountId


class Paging(msgspec.Struct, frozen=True):
    limit: Count = 100
    offset: Count = 0


def from_fields(fields: Mapping[str, str], kind: type[Struct]) -> Struct:
    """Read a query or a form. An empty field is an absent one, and a bare date means the whole day."""
    given = {}
    for name, text in fields.items():
        if name not in kind.__struct_fields__:
            raise InputError(f"{name!r} is not a parameter here; use {', '.join(kind.__struct_fields__)}")
        if text:
            is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text)
            given[name] = text + _TIMES_OF_DAY.get(name, "") if is_date else text
    try:
        parsed = msgspec.convert(given, kind, strict=False)
    except msgspec.ValidationError as error:
        raise _explained(error, kind) from None
    for name, value in msgspec.structs.asdict(parsed).items():
        if isinstance(value, int | float) and not 0 <= value < math.inf:
            raise InputError(f"{name}: {value} is out of range; use a number, 0 or more")
    return parsed


async def read_json(request: Request, kind: type[Struct]) -> Struct:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() not in _JSON_LABELS:
        raise HTTPException(415, "send JSON, with `Content-Type: application/json`")
    try:
        return msgspec.json.decode(await _body(request), type=kind)
    except msgspec.ValidationError as error:
        raise _explained(error, kind) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"the body is not a JSON object in UTF-8: {error}") from None


async def read_form(request: Request) -> dict[str, str]:
    """With the query's fields: a browser rewrites a form's line breaks, so an exact id goes there."""
    fields = parse_qsl((await _body(request)).decode(errors="replace"))
    return {name: text.replace("\r\n", "\n") for name, text in fields} | dict(request.query_params)


async def _body(request: Request) -> bytes:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > LARGEST_BODY:
            raise HTTPException(413, f"the body is over {LARGEST_BODY:,} bytes; shorten it")
    return body


def _explained(error: msgspec.ValidationError, kind: type[msgspec.Struct]) -> InputError:
    problem, _, name = str(error).removesuffix("`").rpartition(" - at `$.")
    fields = msgspec.json.schema_components([kind])[1][kind.__name__]["properties"]
    if name not in fields:
        return InputError(f"{error}; the fields are {', '.join(fields)}")
    choices = [
        choice for each in fields[name].get("anyOf", [fields[name]]) for choice in each.get("enum", ())
    ]
    return InputError(f"{name}: {problem}" + (f"; use {', '.join(choices)}" if choices else ""))
