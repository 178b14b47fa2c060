"""The arguments and flags that several commands share. A flag that is None was not given."""

import functools
from collections.abc import Callable
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer


def _input_option(flag: str, metavar: str | None, description: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=description, rich_help_panel="Reading the input")


_FORMATS = (
    "CSV, TSV, an edge list, JSON Lines, JSON, ISO 20022 XML, xlsx, Avro or Parquet, gzipped or not. "
    " - is standard input."
)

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
Motifs = Annotated[
    list[str] | None,
    typer.Option(
        "--motif",
        metavar="MOTIF",
        help="Watch this in place of the default motifs: loop:5, triangle, 'a->b, b->c, a->c'. "
        "May be repeated.",
    ),
]
Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        metavar="METHOD",
        help="motloc, hosploc, psmc, mosc-gl or mosc-rw. May be repeated. Default: the first four.",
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
    str | None,
    typer.Option("--ray", metavar="ADDRESS", help="Divide the window among this Ray cluster's workers."),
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
AmountDecimals = Annotated[
    str | None,
    _input_option(
        "--amount-decimals", "N", "Amounts are whole numbers of 10^-N; minor for cents and the like."
    ),
]
StatementOf = Annotated[
    str | None, _input_option("--statement-of", "ACCOUNT", "Whose statement it is, if no column says so.")
]
Statuses = Annotated[
    str | None,
    _input_option(
        "--statuses", "WORD=failed,...", "What a status or kind means: moved, pending, failed or ignored."
    ),
]
SchemaRegistry = Annotated[
    str | None,
    _input_option("--schema-registry", "URL", "The registry of Avro and Protobuf messages' schemas."),
]
SchemaFile = Annotated[
    str | None,
    _input_option("--schema-file", "FILE", "The messages' schema: .avsc, .proto or a descriptor set."),
]
SchemaMessage = Annotated[
    str | None,
    _input_option("--schema-message", "NAME", "The messages' type, in a Protobuf file with several."),
]
Strict = Annotated[bool, _input_option("--strict", None, "Stop at the first rejected row.")]

Flags = dict[str, Any]
_Command = Callable[..., None]


def _flag_group(group: str, **flags: Any) -> Callable[[_Command], _Command]:
    """A decorator that gives a command these flags. It receives them together, as its argument `group`."""

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def with_flags(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in flags}
            command(**arguments, **{group: given})

        parameters = [own for own in signature(command).parameters.values() if own.name != group]
        parameters += [
            Parameter(
                name, Parameter.KEYWORD_ONLY, default=False if flag is Strict else None, annotation=flag
            )
            for name, flag in flags.items()
        ]
        vars(with_flags)["__signature__"] = signature(command).replace(parameters=parameters)
        return with_flags

    return decorate


_READING = {
    "columns": Columns,
    "time_unit": TimeUnit,
    "date_order": DateOrder,
    "timezone": Timezone,
    "decimal": Decimal,
    "amount_decimals": AmountDecimals,
    "statement_of": StatementOf,
    "statuses": Statuses,
    "encoding": Encoding,
}
# `input_flags` are for `InputSettings.with_flags`, and `detection_flags` for `load_settings`.
reads_stream = _flag_group(
    "input_flags",
    **_READING,
    schema_registry=SchemaRegistry,
    schema_file=SchemaFile,
    schema_message=SchemaMessage,
)
reads_input = _flag_group("input_flags", **_READING, strict=Strict)
detects = _flag_group(
    "detection_flags",
    tau=Tau,
    delta=Delta,
    window=Window,
    order=Order,
    motifs=Motifs,
    methods=Methods,
    min_score=MinScore,
)
