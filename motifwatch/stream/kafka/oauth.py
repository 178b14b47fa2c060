"""Access tokens for OAUTHBEARER, by OAuth 2.0's client credentials grant (RFC 6749, section 4.4)."""

import logging
import math
import re
import threading
import time
from typing import NamedTuple
from urllib.parse import quote_plus

import httpx
import msgspec

from motifwatch.connections import http_client
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.printing import printable
from motifwatch.secrets import read_secret, redact
from motifwatch.stream.kafka.client import TIMEOUT_S, KafkaFault, Refused
from motifwatch.stream.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_RENEW_AT = 0.5
"""The share of its life after which a token is not handed out again."""
_REUSE_S = 60.0
"""A new client takes no older token, since that may have been revoked."""


class Token(NamedTuple):
    value: str
    issued_at: float
    expires_at: float


class _Grant(msgspec.Struct):
    access_token: str = ""
    expires_in: float = 300
    error: str = ""


class TokenSource:
    """Keeps one token for the clients of one connector. Any thread may call it."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        try:
            self._url = httpx.URL(settings.oauth_token_url or "")
        except httpx.InvalidURL as error:
            raise InputError(f"kafka.oauth_token_url: {error}") from None
        self._http_client().close()
        self._lock = threading.Lock()
        self._token = Token("", 0, 0)
        self._secret = ""

    def renew(self, max_age_s: float = _REUSE_S) -> None:
        """Call before a client is made, so that a fault has its cause. Raises `KafkaFault`."""
        with self._lock:
            secret = read_secret(self._settings.password or "", "kafka.password")
            _, issued_at, expires_at = self._token
            is_old = time.time() - issued_at > min(max_age_s, _RENEW_AT * (expires_at - issued_at))
            if is_old or secret != self._secret:
                self._token, self._secret = self._request(secret), secret

    def current(self) -> Token:
        """For the libraries, which ask from their own threads. Gives the last token if no new one comes."""
        try:
            self.renew(math.inf)
        except MotifwatchError as fault:
            log.warning("Kafka's token was not renewed: %s", fault)
        return self._token

    def _http_client(self) -> httpx.Client:
        headers = {"accept": "application/json"}
        return http_client(self._url, TIMEOUT_S, self._settings.oauth_ca_file, "kafka.oauth_ca_file", headers)

    def _request(self, secret: str) -> Token:
        settings, host, now = self._settings, self._url.netloc.decode(), time.time()
        form = {"grant_type": "client_credentials", **settings.oauth_parameters}
        try:
            with self._http_client() as client:
                login = (quote_plus(settings.username or ""), quote_plus(secret))
                reply = client.post(self._url, data=form, auth=login)
        except httpx.HTTPError as error:
            raise KafkaFault(f"cannot get a token from {host}: {redact(str(error))}") from None
        try:
            grant = msgspec.json.decode(reply.content, type=_Grant, strict=False)
        except ValueError:
            grant = _Grant()
        answer = printable(redact(f"{reply.status_code} {grant.error}".strip())[:80])
        if reply.status_code in (400, 401, 403):
            raise Refused(
                f"{host} refused to give a token ({answer}); "
                "check kafka.username, its password and kafka.oauth_parameters"
            )
        if not (reply.is_success and re.fullmatch(r"[!-~]+", grant.access_token) and grant.expires_in > 0):
            raise KafkaFault(f"{host} gave no token ({answer}); check kafka.oauth_token_url")
        return Token(grant.access_token, now, now + grant.expires_in)
