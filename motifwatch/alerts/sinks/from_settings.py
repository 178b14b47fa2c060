"""From `[[sinks]]` settings to sinks."""

from collections.abc import Callable, Sequence

from motifwatch.alerts.sinks.settings import (
    AlertmanagerSettings,
    FileSinkSettings,
    KafkaSinkSettings,
    SinkSettings,
    TheHiveSettings,
    WebhookSettings,
    check_names,
)
from motifwatch.alerts.sinks.sink import Sink
from motifwatch.errors import InputError


def open_sinks(
    settings: Sequence[SinkSettings],
    *,
    console_url: str | None = None,
    kafka: Callable[[KafkaSinkSettings], Sink] | None = None,
) -> list[Sink]:
    """Read the secrets and check the paths, raising `InputError`. No receiver has to be up.

    Messages link to pages under `console_url`. `kafka` makes Kafka sinks, which live a layer above.
    """
    check_names(settings)
    return [_open(sink, console_url, kafka) for sink in settings]


def _open(
    settings: SinkSettings, console_url: str | None, kafka: Callable[[KafkaSinkSettings], Sink] | None
) -> Sink:
    # Imported on demand, so that a run without an HTTP sink loads no HTTP client.
    match settings:
        case FileSinkSettings():
            from motifwatch.alerts.sinks.lines import open_lines

            return open_lines(settings)
        case WebhookSettings():
            from motifwatch.alerts.sinks.webhook import WebhookSink

            return WebhookSink(settings, console_url)
        case TheHiveSettings():
            from motifwatch.alerts.sinks.thehive import TheHiveSink

            return TheHiveSink(settings, console_url)
        case AlertmanagerSettings():
            from motifwatch.alerts.sinks.alertmanager import AlertmanagerSink

            return AlertmanagerSink(settings, console_url)
        case KafkaSinkSettings():
            if kafka is None:
                raise InputError(f"sinks.{settings.label}: only `motifwatch run` delivers to Kafka")
            return kafka(settings)
