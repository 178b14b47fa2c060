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
        str | None,
        typer.Option(metavar="COLUMN", help="The column that marks known rings: their ids, or 0 and 1."),
    ] = None,
    plant: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10_000, help="With no labels: plant N rings, and choose settings."
        ),
    ] = None,
    budget: Annotated[
        float | None,
        typer.Option(metavar="N", help="With --plant, the alerts a day that you can review. Default: 10."),
    ] = None,
    taus: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="With --plant, the other taus to try. Default: 1/4 and 2 times --tau."
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="With --plant, another number plants other rings.")
    ] = 0,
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
    """Measure recall, precision and alert load against labels or planted rings, beside fixed rules."""
    import msgspec

    from motifwatch.offline.backtest.trial import backtest_file, backtest_planted
    from motifwatch.offline.backtest.views import html_page, print_tables
    from motifwatch.offline.output import STDOUT, check_output, open_output
    from motifwatch.stream.settings import load_settings, with_watchlist
    from motifwatch.times import parse_duration

    if (label is None) == (plant is None):
        raise InputError(
            "pass either --label COLUMN, if the file marks its rings, or --plant N, as --plant 40"
        )
    if (plant and typology) or (not plant and (taus or seed or budget is not None)):
        raise InputError("--typology goes with --label, and --budget, --taus and --seed go with --plant")
    if budget is not None and not 0 <= budget < float("inf"):
        raise InputError(f"--budget: {budget} is out of range; use a number of alerts a day, as 10 or 0.5")
    taus_us = [parse_duration(tau, "--taus") for tau in taus.split(",")] if taus else []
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

    if plant:
        report = backtest_planted(file, settings, plant, taus_us, seed, budget)
    else:
        report = backtest_file(file, settings, label or "", typology, min_accounts)
    if html:
        with open_output(html, "--html") as write:
            write([html_page(report)])
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(report)).decode())
    elif html != STDOUT:
        print_tables(report)
