"""`motifwatch produce`."""

from typing import Annotated

import typer

from motifwatch.cli import options


def produce(
    files: options.Files,
    kafka: Annotated[
        str | None, typer.Option("--kafka", metavar="HOST:PORT", help="A broker, or several with commas.")
    ] = None,
    topic: Annotated[
        str | None, typer.Option("--topic", metavar="NAME", help="Created if it does not exist.")
    ] = None,
    partitions: Annotated[
        int | None,
        typer.Option("--partitions", metavar="N", min=1, help="For a new topic. Default: the broker's."),
    ] = None,
    config: options.ConfigFile = None,
    columns: options.Columns = None,
    time_unit: options.TimeUnit = None,
    date_order: options.DateOrder = None,
    timezone: options.Timezone = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    strict: options.Strict = False,
) -> None:
    """Send a file's edges to a Kafka topic, in time order, as `run` reads them."""
    from motifwatch.stream.kafka.upload import upload
    from motifwatch.stream.settings import load_settings

    settings = load_settings(config, {"kafka.servers": kafka, "kafka.topics": topic and [topic]})
    reading = settings.input.with_flags(
        columns=columns,
        time_unit=time_unit,
        date_order=date_order,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        strict=strict,
    )
    print(upload(files, reading, settings.kafka, partitions))
