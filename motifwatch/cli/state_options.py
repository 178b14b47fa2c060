"""The arguments and flags of the commands that keep a state."""

from pathlib import Path
from typing import Annotated

import typer

State = Annotated[Path, typer.Argument(metavar="STATE", help="The --state folder of `run` or `replay`.")]
Rates = Annotated[
    Path | None,
    typer.Option("--rates", metavar="FILE", help="Exchange rates: a currency and its value to a line."),
]
Keep = Annotated[
    list[str] | None,
    typer.Option(
        "--keep",
        metavar="COLUMN",
        help="Keep this further column, such as a memo, in the ledger. May be repeated.",
        rich_help_panel="Reading the input",
    ),
]
Accounts = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A CSV file of accounts' names, types, countries and owners."),
]
