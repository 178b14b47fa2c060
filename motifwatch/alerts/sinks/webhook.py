"""A webhook: one structured CloudEvent for each revision, signed as Standard Webhooks lays down."""

import base64
from collections.abc import Sequence
from datetime import UTC, datetime

import msgspec
from standardwebhooks import Webhook

from motifwatch.alerts.alert import Alert, abridged
from motifwatch.alerts.sinks.endpoint import Endpoint
from motifwatch.alerts.sinks.settings import WebhookSettings
from motifwatch.alerts.sinks.sink import Sink, console_link, delivery_key
from motifwatch.errors import InputError
from motifwatch.secrets import conceal, read_secret


class WebhookSink(Sink):
    def __init__(self, settings: WebhookSettings, console_url: str | None) -> None:
        self.name = settings.label
        self._settings = settings
        self._console_url = console_url
        self._signer = _signer(settings)
        self._endpoint = Endpoint(settings)

    def send(self, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            key, body, now = delivery_key(alert), msgspec.json.encode(self._event(alert)), datetime.now(UTC)
            headers = {
                "content-type": "application/cloudevents+json",
                "webhook-id": key,
                "webhook-timestamp": str(int(now.timestamp())),
            }
            if self._signer:
                # Each attempt is signed anew, since receivers refuse a signature older than five minutes.
                headers["webhook-signature"] = self._signer.sign(key, now, body.decode())
            self._endpoint.accepted(self._endpoint.request("POST", "", body, headers))

    def reload(self) -> None:
        signer = _signer(self._settings)
        self._endpoint.reload()
        self._signer = signer

    def close(self) -> None:
        self._endpoint.close()

    def _event(self, alert: Alert) -> dict[str, object]:
        change = "closed" if alert.status == "closed" else "opened" if alert.revision == 1 else "updated"
        link = {"link": console_link(self._console_url, alert.id)} if self._console_url else {}
        return {
            "specversion": "1.0",
            "id": delivery_key(alert),
            "source": self._settings.source,
            "type": f"motifwatch.alert.{change}",
            "subject": alert.id,
            "time": alert.raised_at,
            **link,
            "datacontenttype": "application/json",
            "data": abridged(alert, self._settings.max_items),
        }


def _signer(settings: WebhookSettings) -> Webhook | None:
    if not settings.secret:
        return None
    setting = settings.setting("secret")
    encoded = read_secret(settings.secret, setting).strip().removeprefix("whsec_").rstrip("=")
    conceal(encoded)
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if not key:
        raise InputError(
            f"{setting}: a signing key is whsec_ and then base64; make one with "
            "`echo whsec_$(openssl rand -base64 32)`"
        )
    return Webhook(key)
