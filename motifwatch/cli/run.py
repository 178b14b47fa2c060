"""`motifwatch run`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from motifwatch.cli import options, state_options


def _option(flag: str, metavar: str | None, description: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=description)


@options.reads_stream
@options.detects
def run(
    kafka: Annotated[
        str | None, _option("--kafka", "HOST:PORT", "The Kafka brokers, with commas between.")
    ] = None,
    topic: Annotated[
        list[str] | None, _option("--topic", "NAME", "A topic of transactions. May be repeated.")
    ] = None,
    follow: Annotated[
        Path | None, _option("--follow", "FILE", "A CSV, JSON Lines or edge-list file, read as it grows.")
    ] = None,
    state: Annotated[
        Path | None, _option("--state", "DIR", "Keep checkpoints, the ledger, alerts and dead letters here.")
    ] = None,
    checkpoint_every: Annotated[
        str | None,
        _option("--checkpoint-every", "DURATION", "Default: whenever a restart would take too long."),
    ] = None,
    rebuild: Annotated[
        bool,
        _option("--rebuild", None, "Take changed detection settings, by running the ledger through them."),
    ] = False,
    stop_at_end: Annotated[
        bool, _option("--stop-at-end", None, "Stop once there is nothing more to read.")
    ] = False,
    out: Annotated[
        str | None,
        _option("--out", "FILE", "Append alerts here as JSON Lines. Default, with no sink: standard output."),
    ] = None,
    dead_letters: Annotated[
        Path | None,
        _option("--dead-letters", "FILE", "Append what is set aside here. Default: in the state folder."),
    ] = None,
    lateness: Annotated[
        str | None, _option("--lateness", "DURATION", "How long an edge waits for earlier ones. Default: 1s.")
    ] = None,
    listen: options.Listen = None,
    ray: options.Ray = None,
    log_format: Annotated[str | None, _option("--log-format", "FORMAT", "text or json.")] = None,
    config: options.ConfigFile = None,
    watchlist: options.Watchlist = None,
    rates: state_options.Rates = None,
    keep: state_options.Keep = None,
    accounts: state_options.Accounts = None,
    *,
    detection_flags: options.Flags,
    input_flags: options.Flags,
) -> None:
    """Watch a Kafka topic or a growing file, and raise alerts as rings form."""
    from msgspec.structs import replace

    from motifwatch.stream.settings import load_settings

    flags = {
        "kafka.servers": kafka,
        "kafka.topics": topic or None,
        "service.follow": follow,
        "service.state": state,
        "service.checkpoint_every": checkpoint_every,
        "service.stop_at_end": stop_at_end or None,
        "service.out": out,
        "service.dead_letters": dead_letters,
        "service.lateness": lateness,
        "service.log_format": log_format,
        "service.watchlist_file": watchlist,
        "service.rates_file": rates,
        "input.keep": keep or None,
        "accounts.file": accounts,
        "console.listen": listen,
    }
    settings = load_settings(config, flags | detection_flags)

    from motifwatch.stream.state.input_rules import stored_input_rules

    if settings.service.state and (rules := stored_input_rules(Path(settings.service.state))):
        settings = load_settings(config, flags | detection_flags | {"input.rules": rules})
    reading = settings.input.with_flags(**input_flags)

    from motifwatch.console.server import open_console
    from motifwatch.stream.service.launch import launch

    console = partial(open_console, port_was_chosen=listen is not None)
    launch(replace(settings, input=reading), console, ray=ray, rebuild=rebuild)
