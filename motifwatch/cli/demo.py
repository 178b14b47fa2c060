"""`motifwatch demo`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from motifwatch.cli import options


def _bank_option(description: str) -> Any:
    return typer.Option(metavar="N", min=0, help=description, rich_help_panel="The generated bank")


def demo(
    listen: options.Listen = None,
    stay: Annotated[
        bool | None,
        typer.Option(help="Keep the console up after the stream has ended. Default: only on a terminal."),
    ] = None,
    seconds: Annotated[
        int, typer.Option(metavar="N", min=0, help="How long the stream lasts. 0 is as fast as it will go.")
    ] = 12,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Stream nothing, but write the bank as labelled CSV; - is standard output.",
            readable=False,
        ),
    ] = None,
    transactions: Annotated[int, _bank_option("Its payments.")] = 150_000,
    days: Annotated[int, _bank_option("The days that they cover.")] = 90,
    rings: Annotated[int, _bank_option("The rings to plant.")] = 16,
    seed: Annotated[int, _bank_option("The same seed gives the same bank.")] = 0,
) -> None:
    """Watch a generated bank with planted rings, live, with the console."""
    from motifwatch.offline.demo.bank import generate_bank

    bank = generate_bank(transactions, rings=rings, days=days, seed=seed)
    if export:
        from motifwatch.offline.output import open_output

        with open_output(export, "--export") as write:
            write(bank.csv_lines())
    else:
        from motifwatch.console.server import open_console
        from motifwatch.offline.demo.live import run_demo

        on_terminal = sys.stdout.isatty() and sys.stdin is not None and sys.stdin.isatty()
        console = partial(open_console, port_was_chosen=listen is not None)
        run_demo(bank, console, seconds=seconds, listen=listen, stay=on_terminal if stay is None else stay)
