"""A backtest's report on a terminal, and as one HTML file that needs nothing else."""

from importlib.resources import files

import jinja2
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from motifwatch.offline.backtest.report import Report, advice, headline, tables
from motifwatch.printing import printable

_PIPE_WIDTH = 120


def print_tables(report: Report) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    console.print(headline(report), soft_wrap=True)
    for title, header, rows in tables(report):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for number, name in enumerate(header):
            table.add_column(name, justify="right" if number else "left", overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print(Text(f"\n{title}", "bold"), table)
    for note in report.notes:
        console.print(f"\n{printable(note)}", soft_wrap=True)
    if ending := advice(report):
        console.print(Text("\nSettings to use", "bold"), ending.summary, "", sep="\n", soft_wrap=True)
        console.print(*(f"    {line}" for line in ending.settings), "", ending.sample_title, sep="\n")
        for heading, reason in ending.sample:
            console.print(f"\n  {printable(heading)}\n  {printable(reason)}", soft_wrap=True)


def html_page(report: Report) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        report=report, headline=headline(report), tables=list(tables(report)), advice=advice(report)
    )
