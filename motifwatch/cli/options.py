"""The arguments and flags that several commands share. A flag that is None was not given."""

import functools
from collections.abc import Callable
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer


def _input_option(flag: str, metavar: str | None, description: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=description, rich_help_panel="Reading the input")


_FORMATS = "CSV, TSV, an edge list, JSON Lines, JSON, xlsx or Parquet, gzipped or not. - is standard input."

File = Annotated[Path, typer.Argument(metavar="FILE", help=_FORMATS)]
Files = Annotated[list[Path], typer.Argument(metavar="FILE", help=_FORMATS)]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE.toml", help="Settings. Flags override them.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

Tau = Annotated[
    str | None,
    typer.Option(
        "--tau", metavar="DURATION", help="The longest a motif may take: 90s, 15m, 1h, 4d. Default: 4d."
    ),
]
Delta = Annotated[
    str | None,
    typer.Option("--delta", metavar="DURATION", help="The least that each edge must last. Default: 0."),
]
Window = Annotated[
    str | None,
    typer.Option("--window", metavar="DURATION", help="How long an edge is kept. Default: twice tau."),
]
Order = Annotated[
    str | None,
    typer.Option(
        "--order",
        metavar="ORDER",
        help="time: each hop at or after the one before. strict: after it. any: in any order.",
    ),
]
MinScore = Annotated[
    float | None,
    typer.Option(
        "--min-score", metavar="X", help="The least score that raises an alert. 0 lets every one through."
    ),
]
Watchlist = Annotated[
    Path | None, typer.Option("--watchlist", metavar="FILE", help="Flagged accounts, one to a line.")
]
Ray = Annotated[
    str | None, typer.Option("--ray", metavar="ADDRESS", help="Spread the work over this Ray cluster.")
]
Listen = Annotated[
    str | None,
    typer.Option("--listen", metavar="HOST:PORT", help="Where to serve the console, the API and /metrics."),
]

Columns = Annotated[
    str | None, _input_option("--columns", "src=A,dst=B,time=C", "Override the columns that were detected.")
]
TimeUnit = Annotated[
    str | None,
    _input_option(
        "--time-unit", "UNIT", "What a numeric time counts: ns, us, ms, s, m, h, d, excel, yyyymmdd."
    ),
]
DateOrder = Annotated[
    str | None, _input_option("--date-order", "ORDER", "How to read 03/04/26: dmy, mdy or ymd.")
]
Timezone = Annotated[
    str | None, _input_option("--timezone", "ZONE", "The zone of times that name none. Default: UTC.")
]
Decimal = Annotated[
    str | None, _input_option("--decimal", "MARK", "The decimal mark in amounts: point or comma.")
]
Encoding = Annotated[
    str | None,
    _input_option("--encoding", "NAME", "The encoding of a file that is not Unicode, such as cp1251."),
]
Strict = Annotated[bool, _input_option("--strict", None, "Stop at the first rejected row.")]

InputFlags = dict[str, Any]
"""For `InputSettings.with_flags`."""
_INPUT_FLAGS = {
    "columns": Columns,
    "time_unit": TimeUnit,
    "date_order": DateOrder,
    "timezone": Timezone,
    "decimal": Decimal,
    "encoding": Encoding,
    "strict": Strict,
}


def reads_input(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags for reading input. It receives them together, as `input_flags`."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        input_flags = {name: arguments.pop(name) for name in _INPUT_FLAGS}
        command(**arguments, input_flags=input_flags)

    parameters = [own for own in signature(command).parameters.values() if own.name != "input_flags"]
    parameters += [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=False if option is Strict else None, annotation=option
        )
        for name, option in _INPUT_FLAGS.items()
    ]
    vars(with_flags)["__signature__"] = signature(command).replace(parameters=parameters)
    return with_flags
