"""A client for a schema registry with Confluent's API."""

import base64
from typing import Any, NamedTuple
from urllib.parse import quote

import httpx
import msgspec

from motifwatch.connections import http_client
from motifwatch.errors import InputError, RegistryUnavailable
from motifwatch.printing import printable
from motifwatch.secrets import conceal, read_secret, redact
from motifwatch.stream.formats.decoded import Unreadable
from motifwatch.stream.formats.settings import InputSettings

_TIMEOUT_S = 5.0
_MOST_REPLY_BYTES = 2**23
_MOST_REFERENCES = 200
_NOT_FOUND = (40401, 40402, 40403)
"""The registry's own codes for a subject, a version and a schema that it lacks."""


class Schema(NamedTuple):
    format: str
    """AVRO, PROTOBUF or JSON."""
    text: str
    references: dict[str, str]
    """By name, each after those that it needs."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Reply(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class Registry:
    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._url = (settings.schema_registry or "").rstrip("/")
        # So that a wrong setting shows at the start, and not at the first message.
        try:
            self._connect().close()
        except httpx.InvalidURL as error:
            raise InputError(f"schema_registry: {error}") from None

    def schema(self, schema_id: int) -> Schema:
        """Raises `Unreadable` if the registry says that there is none, and else `RegistryUnavailable`."""
        reply = self._get(f"/schemas/ids/{schema_id}", f"schema {schema_id}")
        references: dict[str, str] = {}
        asked: set[str] = set()

        def gather(outer: _Reply) -> None:
            for each in outer.references or ():
                if each.name not in asked:
                    asked.add(each.name)
                    if len(asked) > _MOST_REFERENCES:
                        raise Unreadable("unknown_schema", f"schema {schema_id} has too many references")
                    # A deleted subject still serves the schemas that refer to it.
                    path = f"/subjects/{quote(each.subject, safe='')}/versions/{each.version}?deleted=true"
                    inner = self._get(path, f"{each.name[:100]!r}, which schema {schema_id} refers to")
                    gather(inner)
                    references[each.name] = inner.schema

        gather(reply)
        return Schema(reply.schema_type or "AVRO", reply.schema, references)

    def _connect(self) -> httpx.Client:
        """Anew for each request. Those are few, and a secret's file can then be renewed at any time."""
        headers = {
            "accept": "application/vnd.schemaregistry.v1+json, application/json"
        } | self._authorization()
        ca_file = self._settings.registry_ca_file
        return http_client(httpx.URL(self._url), _TIMEOUT_S, ca_file, "input.registry_ca_file", headers)

    def _authorization(self) -> dict[str, str]:
        settings = self._settings
        if settings.registry_token:
            token = read_secret(settings.registry_token, "input.registry_token").strip()
            if not (token.isascii() and token.isprintable()):
                raise InputError("input.registry_token: a token is one line of ASCII")
            return {"authorization": f"Bearer {token}"}
        if settings.registry_password:
            password = read_secret(settings.registry_password, "input.registry_password")
            encoded = base64.b64encode(f"{settings.registry_user}:{password}".encode()).decode()
            conceal(encoded)
            return {"authorization": f"Basic {encoded}"}
        return {}

    def _get(self, path: str, wanted: str) -> _Reply:
        try:
            with self._connect() as client, client.stream("GET", self._url + path) as response:
                body = bytearray()
                for piece in response.iter_bytes():
                    body += piece
                    if len(body) > _MOST_REPLY_BYTES:
                        raise self._unavailable(f"sent more than {_MOST_REPLY_BYTES:,} bytes for {wanted}")
        except (httpx.HTTPError, InputError) as error:
            raise self._unavailable(f"cannot be reached: {error or type(error).__name__}") from None
        status = response.status_code
        try:
            if status == 200:
                return msgspec.json.decode(body, type=_Reply)
            fault: Any = msgspec.json.decode(body) if status == 404 else None
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise self._unavailable(
                "does not answer as a schema registry does; check schema_registry"
            ) from None
        if isinstance(fault, dict) and fault.get("error_code") in _NOT_FOUND:
            raise Unreadable("unknown_schema", printable(f"the schema registry does not have {wanted}"))
        hint = "; check registry_user and registry_password, or registry_token" * (status in (401, 403))
        raise self._unavailable(f"answers {status} for {wanted}{hint}")

    def _unavailable(self, problem: str) -> RegistryUnavailable:
        return RegistryUnavailable(printable(redact(f"the schema registry at {self._url} {problem}")))
