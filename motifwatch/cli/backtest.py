"""`motifwatch backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from motifwatch.cli import options
from motifwatch.errors import InputError


@options.reads_input
@options.detects
def backtest(
    file: options.File,
    label: Annotated[
        str, typer.Option(metavar="COLUMN", help="The column that marks known rings: their ids, or 0 and 1.")
    ],
    typology: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="The column that names each ring's kind. Default: typology, if any."
        ),
    ] = None,
    min_accounts: Annotated[
        int, typer.Option(metavar="N", min=2, help="The smallest ring that the monitor is expected to find.")
    ] = 4,
    as_json: options.Json = False,
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a page with a precision-recall plot.", readable=False),
    ] = None,
    config: options.ConfigFile = None,
    watchlist: options.Watchlist = None,
    *,
    detection_flags: options.Flags,
    input_flags: options.Flags,
) -> None:
    """Measure recall, precision and alert load against labels, beside fixed rules."""
    import msgspec

    from motifwatch.offline.backtest.trial import backtest_file
    from motifwatch.offline.backtest.views import html_page, print_tables
    from motifwatch.offline.output import STDOUT, check_output, open_output
    from motifwatch.stream.settings import load_settings, with_watchlist

    settings = load_settings(config, detection_flags)
    settings = msgspec.structs.replace(
        settings,
        detection=with_watchlist(settings.detection, watchlist),
        input=settings.input.with_flags(**input_flags),
    )
    if as_json and html == STDOUT:
        raise InputError("--json and --html - cannot both have standard output; give --html a file")
    if html:
        check_output(html, "--html", [file, config, watchlist])

    report = backtest_file(file, settings, label, typology, min_accounts)
    if html:
        with open_output(html, "--html") as write:
            write([html_page(report)])
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(report)).decode())
    elif html != STDOUT:
        print_tables(report)
