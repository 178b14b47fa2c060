"""An HTTP receiver: its address and credentials, its time-out, and what its replies mean for delivery."""

import base64
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import unquote

import httpx
import msgspec

from motifwatch.alerts.sinks.settings import HttpSinkSettings
from motifwatch.alerts.sinks.sink import ChokedError, RefusedError, SinkError
from motifwatch.connections import http_client
from motifwatch.errors import InputError
from motifwatch.secrets import conceal, is_reference, read_secret

_LONGEST_REPLY = 2**24
_SHORTEST_URL_TOKEN = 16
# Every alert would get the same answer, so they wait in order until it changes.
_NOT_THE_ALERTS_FAULT = {
    401: "check the credentials",
    404: "check the url",
    405: "check the url",
    407: "check the proxy's credentials",
    408: "",
    421: "",
    423: "",
    425: "",
    429: "",
}


class Reply(NamedTuple):
    status: int
    body: bytes
    retry_after_s: float


class Endpoint:
    """Errors name the host and port alone: a URL's other parts may hold a secret."""

    def __init__(self, settings: HttpSinkSettings, headers: Mapping[str, str] | None = None) -> None:
        self._settings = settings
        self._headers = headers or {}
        self._timeout_s = settings.timeout_s
        self._connect()

    def reload(self) -> None:
        """Read the address, the token and the certificates again. After an `InputError` the old ones stay."""
        old = self._client
        self._connect()
        old.close()

    def _connect(self) -> None:
        settings = self._settings
        url = _read_url(settings)
        headers = {**_authorization(settings, url), **self._headers}
        self._client = http_client(
            url, self._timeout_s, settings.ca_file, settings.setting("ca_file"), headers
        )
        self._url = url.copy_with(userinfo=b"")
        self._host = url.netloc.decode()

    def call(self, method: str, path: str, message: object) -> bytes:
        """Send JSON and return the reply's body, or raise as `Sink.send` does."""
        return self.accepted(self.request(method, path, msgspec.json.encode(message)))

    def request(self, method: str, path: str, body: bytes, headers: Mapping[str, str] | None = None) -> Reply:
        """Raises `SinkError` if no reply came. `path` is added to the URL, unless that already ends in it."""
        url = self._url
        if path:
            url = url.copy_with(path=url.path.rstrip("/").removesuffix(path) + path)
        headers = {"content-type": "application/json", **(headers or {})}
        deadline = time.monotonic() + self._timeout_s
        try:
            with self._client.stream(method, url, content=body, headers=headers) as response:
                received = bytearray()
                for chunk in response.iter_bytes():
                    received += chunk
                    if len(received) > _LONGEST_REPLY or time.monotonic() > deadline:
                        break
        except httpx.TimeoutException:
            raise SinkError(f"{self._host} did not answer within {self._timeout_s:g} s") from None
        except httpx.HTTPError as error:
            raise SinkError(f"cannot reach {self._host}: {error}") from None
        return Reply(response.status_code, bytes(received), _seconds(response.headers.get("retry-after", "")))

    def accepted(self, reply: Reply) -> bytes:
        """The body of a good reply. Any other raises."""
        if httpx.codes.is_success(reply.status):
            return reply.body
        message = (
            f"{self._host} answered {reply.status} {httpx.codes.get_reason_phrase(reply.status)}".strip()
        )
        if reply.status < 400:
            raise SinkError(f"{message}; redirects are not followed, so set url to the final address")
        if advice := _NOT_THE_ALERTS_FAULT.get(reply.status):
            raise SinkError(f"{message}; {advice}", retry_after_s=reply.retry_after_s)
        if reply.body:
            message += f": {reply.body.decode(errors='replace')}"
        if reply.status < 500 and reply.status not in _NOT_THE_ALERTS_FAULT and not reply.retry_after_s:
            raise RefusedError(message)
        raise (ChokedError if reply.status == 500 else SinkError)(message, retry_after_s=reply.retry_after_s)

    def close(self) -> None:
        self._client.close()


def _read_url(settings: HttpSinkSettings) -> httpx.URL:
    setting = settings.setting("url")
    text = read_secret(settings.url, setting) if is_reference(settings.url) else settings.url
    try:
        url = httpx.URL(text.strip())
    except (httpx.InvalidURL, ValueError):
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or (url.port or 0) > 65535:
        raise InputError(f"{setting}: expected an address such as https://example.com/alerts")
    # A receiver's reply may quote the request, so whatever in the URL could be a token is masked.
    path, _, query = url.raw_path.decode().partition("?")
    parts = [pair.partition("=")[2] or pair for pair in query.split("&")]
    parts = [part for part in parts if not part.isalpha() or len(part) > 5]
    parts += [part for part in path.split("/") if len(part) >= _SHORTEST_URL_TOKEN]
    parts += [path] if is_reference(settings.url) else []
    conceal(url.password or url.username, *parts, *map(unquote, parts))
    return url


def _authorization(settings: HttpSinkSettings, url: httpx.URL) -> dict[str, str]:
    if settings.token is not None:
        token = read_secret(settings.token, settings.setting("token")).strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InputError(f"{settings.setting('token')}: a token is one line of ASCII; check its source")
        conceal(token)
        return {"authorization": f"Bearer {token}"}
    if url.userinfo:
        credentials = base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
        conceal(credentials)
        return {"authorization": f"Basic {credentials}"}
    return {}


def _seconds(retry_after: str) -> float:
    """`Retry-After` is a number of seconds or a date."""
    try:
        if retry_after.replace(".", "", 1).isdecimal():
            return float(retry_after)
        moment = parsedate_to_datetime(retry_after)
        return max(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time(), 0.0)
    except (ValueError, OverflowError):
        return 0.0
