"""The `[[sinks]]` tables of the settings. `type` says which of these each one is."""

import re
from collections.abc import Sequence

import msgspec

from motifwatch.alerts.alert import Severity
from motifwatch.errors import InputError
from motifwatch.secrets import check_reference
from motifwatch.times import SECOND, parse_duration


class _Sink(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="type"):
    name: str | None = None
    """Names the sink in metrics, logs and the store, which keeps its place by it. Default: its type."""

    def __post_init__(self) -> None:
        if self.name is not None and not re.fullmatch(r"[\w.-]{1,64}", self.name):
            raise InputError("sinks.name: use 1 to 64 letters, digits, dots, dashes or underscores")

    @property
    def label(self) -> str:
        return self.name or str(self.__struct_config__.tag)

    def setting(self, key: str) -> str:
        """How an error names one of this sink's settings."""
        return f"sinks.{self.label}.{key}"

    def _seconds(self, key: str) -> float:
        if duration_us := parse_duration(getattr(self, key), self.setting(key)):
            return duration_us / SECOND
        raise InputError(f"{self.setting(key)}: 0 is out of range; use 10s or 1m, say")


class FileSinkSettings(_Sink, frozen=True, kw_only=True, tag="file"):
    path: str
    """A JSON Lines file, or `-` for standard output."""


class _NetworkSink(_Sink, frozen=True, kw_only=True):
    timeout: str = "10s"
    max_items: int = 1000
    """Longer lists of accounts or transactions are cut to this length in a message."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._seconds("timeout")
        if self.max_items < 1:
            raise InputError(f"{self.setting('max_items')}: {self.max_items} is out of range; use 1 or more")

    @property
    def timeout_s(self) -> float:
        return self._seconds("timeout")


class KafkaSinkSettings(_NetworkSink, frozen=True, kw_only=True, tag="kafka"):
    """The brokers and credentials are those of the `[kafka]` table."""

    topic: str


class HttpSinkSettings(_NetworkSink, frozen=True, kw_only=True):
    url: str
    """The address or, where it holds a secret, `env:NAME` or `file:PATH`."""
    token: str | None = None
    """A bearer token, as `env:NAME` or `file:PATH`."""
    ca_file: str | None = None
    """The certificates to trust in place of the public ones."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.token is not None:
            check_reference(self.token, self.setting("token"))


class WebhookSettings(HttpSinkSettings, frozen=True, kw_only=True, tag="webhook"):
    secret: str | None = None
    """The Standard Webhooks signing key, as `env:NAME` or `file:PATH`. Without one, nothing is signed."""
    source: str = "urn:motifwatch"
    """The CloudEvents `source`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.secret is not None:
            check_reference(self.secret, self.setting("secret"))
        if not re.fullmatch(r"[!-~]+", self.source):
            raise InputError(f"{self.setting('source')}: write a URI, such as urn:motifwatch:retail")


class TheHiveSettings(HttpSinkSettings, frozen=True, kw_only=True, tag="thehive"):
    max_items: int = 100
    source: str = "motifwatch"
    organisation: str | None = None
    """Default: that of the API key's user."""
    observable_type: str = "other"
    """The type under which accounts are added as observables. It must exist in TheHive."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.token is None:
            raise InputError(
                f'{self.setting("token")}: TheHive needs an API key; write "env:NAME" or "file:PATH"'
            )
        if not 1 <= len(self.source) <= 32:
            raise InputError(f"{self.setting('source')}: TheHive takes 1 to 32 characters")
        if self.organisation and not (self.organisation.isascii() and self.organisation.isprintable()):
            raise InputError(f"{self.setting('organisation')}: a header takes only ASCII; give its id, ~1234")


class AlertmanagerSettings(HttpSinkSettings, frozen=True, kw_only=True, tag="alertmanager"):
    max_items: int = 20
    labels: dict[str, str] = {}
    """Added to every alert, for routing."""
    min_severity: Severity = "low"
    resend_every: str = "1m"
    fire_at_least: str = "10m"
    """However soon it closes. Keep this above the route's `group_wait` and `group_interval`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._seconds("resend_every")
        self._seconds("fire_at_least")
        for label in self.labels:
            if not re.fullmatch(r"[a-zA-Z_][a-zA-Z0-9_]*", label):
                raise InputError(
                    f"{self.setting('labels')}: {label!r} is no label; use letters, digits and _"
                )

    @property
    def resend_every_s(self) -> float:
        return self._seconds("resend_every")

    @property
    def fire_at_least_s(self) -> float:
        return self._seconds("fire_at_least")


SinkSettings = FileSinkSettings | KafkaSinkSettings | WebhookSettings | TheHiveSettings | AlertmanagerSettings


def check_names(sinks: Sequence[SinkSettings]) -> None:
    names = [sink.label for sink in sinks]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"sinks: two are called {name!r}; give each its own name")
