"""What a sink has to do, and how it says that it could not."""

from collections.abc import Sequence
from typing import Protocol
from urllib.parse import quote

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.outbox import Outbox
from motifwatch.errors import MotifwatchError


class SinkError(MotifwatchError):
    """The receiver cannot be reached or is unwell. The same revisions will be offered again."""

    def __init__(self, message: str, *, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class ChokedError(SinkError):
    """The receiver broke on this message. If it keeps doing so while it takes others, this one is parked."""


class RefusedError(MotifwatchError):
    """The receiver will never take this message as it is. The revision is parked, and the rest go on."""


class Sink(Protocol):
    """One receiver of alerts. Subclass this to get the defaults.

    A constructor checks its settings and waits for no network. After it, one thread makes all the calls, and
    a call may block for as long as its own time-out.
    """

    name: str
    batch_size: int = 1
    """The most revisions that one `send` is given."""

    def send(self, alerts: Sequence[Alert]) -> None:
        """Return once the receiver has all of these for good, in this order.

        After `RefusedError` they are offered one at a time, to find which to park. After any other error, or
        a crash, they are offered again, so a message must carry its `delivery_key`.
        """

    def prepare(self, outbox: Outbox) -> None:
        """Called before each look into the outbox, and about once a second when idle. May raise as `send`."""
        return

    def reload(self) -> None:
        """Read the secrets again. After an `InputError` the sink goes on with the old ones."""
        return

    def close(self) -> None:
        return


def delivery_key(alert: Alert) -> str:
    """The same for every repeat of one revision, and different for any other."""
    return f"{alert.id}-{alert.revision}"


def console_link(console_url: str, alert_id: str) -> str:
    return f"{console_url.rstrip('/')}/alerts/{quote(alert_id, safe='')}"
