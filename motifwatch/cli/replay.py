"""`motifwatch replay`."""

from pathlib import Path
from typing import Annotated

import typer

from motifwatch.cli import options


@options.reads_input
@options.detects
def replay(
    files: options.Files,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the alerts here, as JSON Lines; - is standard output. "
            "Default: standard output, as text on a terminal.",
            readable=False,
        ),
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the alerts here, for `motifwatch console DIR`.")
    ] = None,
    no_sinks: Annotated[
        bool, typer.Option("--no-sinks", help="Send nothing to the sinks that the configuration names.")
    ] = False,
    config: options.ConfigFile = None,
    watchlist: options.Watchlist = None,
    batch_size: Annotated[
        int, typer.Option(metavar="N", min=1, help="The edges matched at a time. It changes no alert.")
    ] = 65_536,
    ray: options.Ray = None,
    *,
    detection_flags: options.Flags,
    input_flags: options.Flags,
) -> None:
    """Run the monitor over files of transactions, which need not be sorted."""
    from msgspec.structs import replace

    from motifwatch.offline.output import check_output
    from motifwatch.stream.settings import load_settings, with_watchlist

    settings = load_settings(config, detection_flags)
    reading = settings.input.with_flags(**input_flags)
    settings = replace(settings, detection=with_watchlist(settings.detection, watchlist), input=reading)
    if no_sinks:
        settings = replace(settings, sinks=())
    if out:
        check_output(out, "--out", [*files, config, watchlist])

    from motifwatch.offline.replay import replay_files
    from motifwatch.stream.logs import start_logging

    if settings.sinks:
        start_logging("text", "warning")
    replay_files(files, settings, out=out, state=state, batch_size=batch_size, ray=ray)
