"""`motifwatch replay`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motifwatch.cli import options, state_options

if TYPE_CHECKING:
    from motifwatch.alerts.store.store import Store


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
    out_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="jsonl: a line for each revision. csv: a row for each alert, at the end.",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Leave a state here, for `motifwatch console` or for `run` to carry on from."
        ),
    ] = None,
    no_sinks: Annotated[
        bool, typer.Option("--no-sinks", help="Send nothing to the sinks that the configuration names.")
    ] = False,
    config: options.ConfigFile = None,
    watchlist: options.Watchlist = None,
    rates: state_options.Rates = None,
    keep: state_options.Keep = None,
    accounts: state_options.Accounts = None,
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

    from motifwatch.errors import InputError
    from motifwatch.offline.output import STDOUT, check_output
    from motifwatch.stream.rates import with_rates
    from motifwatch.stream.settings import load_settings, with_watchlist
    from motifwatch.stream.terminal import tell

    settings = load_settings(
        config, detection_flags | {"input.keep": keep or None, "accounts.file": accounts}
    )
    reading = settings.input.with_flags(**input_flags)
    rates = rates or (Path(settings.service.rates_file) if settings.service.rates_file else None)
    detection = with_rates(with_watchlist(settings.detection, watchlist), rates)
    settings = replace(settings, detection=detection, input=reading)
    if no_sinks:
        settings = replace(settings, sinks=())
    if out:
        check_output(out, "--out", [*files, config, watchlist, rates, accounts])
    if out_format not in (None, "jsonl", "csv"):
        raise InputError(f"--format: {out_format!r} is unknown; use jsonl or csv")
    if out and out.suffix.lower() == ".csv" and out_format is None:
        tell(f"warning: {out} gets JSON Lines, whatever its name; pass --format csv for a table")

    from motifwatch.offline.replay import replay_files
    from motifwatch.stream.logs import start_logging

    if out_format == "jsonl":
        out = out or STDOUT
    if settings.sinks:
        start_logging("text", "warning")
    as_table = _queue_as_csv if out_format == "csv" else None
    replay_files(files, settings, out=out, state=state, batch_size=batch_size, ray=ray, as_table=as_table)


def _queue_as_csv(store: "Store") -> Iterator[str]:
    """The table that the console exports."""
    from motifwatch.alerts.store.records import Query
    from motifwatch.console.export import queue_csv

    return queue_csv(store, Query(held=False, merged=False, limit=None))
