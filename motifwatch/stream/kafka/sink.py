"""Alerts to a Kafka topic."""

from collections.abc import Sequence

from motifwatch.alerts.alert import Alert, abridged
from motifwatch.alerts.sinks.settings import KafkaSinkSettings
from motifwatch.alerts.sinks.sink import RefusedError, Sink, SinkError, delivery_key
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.kafka.client import Message, TooLarge
from motifwatch.stream.kafka.producer import Producer
from motifwatch.stream.kafka.settings import KafkaSettings, check_topic


class KafkaSink(Sink):
    """The key is the alert's id, so its revisions stay in order and compaction keeps the latest."""

    batch_size = 200

    def __init__(self, settings: KafkaSinkSettings, kafka: KafkaSettings) -> None:
        check_topic(settings.topic)
        if settings.topic in kafka.named_topics:
            raise InputError(
                f"{settings.setting('topic')}: {settings.topic} has another use; give alerts their own"
            )
        self.name = settings.label
        self._settings = settings
        self._producer = Producer(kafka, settings.timeout_s)

    def send(self, alerts: Sequence[Alert]) -> None:
        try:
            self._producer.send(self._settings.topic, list(map(self._message, alerts)))
        except TooLarge as fault:
            raise RefusedError(f"{fault}; lower {self._settings.setting('max_items')}") from None
        except MotifwatchError as fault:
            raise SinkError(str(fault)) from None

    def close(self) -> None:
        self._producer.close()

    def _message(self, alert: Alert) -> Message:
        return Message(
            abridged(alert, self._settings.max_items).to_json().encode(),
            key=alert.id.encode(),
            headers=[
                ("content-type", b"application/json"),
                ("idempotency-key", delivery_key(alert).encode()),
            ],
        )
