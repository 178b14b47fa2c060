"""`motifwatch produce`."""

from typing import Annotated

import typer

from motifwatch.cli import options


@options.reads_input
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
    *,
    input_flags: options.Flags,
) -> None:
    """Send a file's edges to a Kafka topic, in time order, as `run` reads them."""
    from motifwatch.stream.kafka.upload import upload
    from motifwatch.stream.settings import load_settings

    settings = load_settings(config, {"kafka.servers": kafka, "kafka.topics": topic and [topic]})
    print(upload(files, settings.input.with_flags(**input_flags), settings.kafka, partitions))
