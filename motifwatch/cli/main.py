"""The `motifwatch` command. Each command imports its machinery only when it runs, so `--help` is quick."""

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Annotated

from motifwatch.errors import MotifwatchError

if TYPE_CHECKING:
    import typer

COMMANDS = (
    "demo",
    "run",
    "replay",
    "backtest",
    "console",
    "inspect",
    "produce",
    "motifs",
    "cluster",
    "backup",
    "erase",
    "refeed",
)


def build_app(names: tuple[str, ...] = COMMANDS) -> "typer.Typer":
    import typer

    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    def show_version(asked: bool) -> None:
        if asked:
            from importlib.metadata import version

            print(f"motifwatch {version('motifwatch')}")
            raise typer.Exit

    @app.callback()
    def describe(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=show_version, is_eager=True, help="Show the version and exit."
            ),
        ] = False,
    ) -> None:
        """Find rings of payments in a stream by their temporal motifs."""

    for name in names:
        app.command(name)(getattr(import_module(f"motifwatch.cli.{name}"), name))
    return app


def tune_interpreter() -> None:
    # The eigenproblems run on one thread, so OpenBLAS need not start any.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects, which the collector would scan over and over, and again at exit.
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)
    # A thread back from a kernel waits this long for the GIL. The default, 5 ms, starves the matcher.
    sys.setswitchinterval(0.001)


def main() -> None:
    tune_interpreter()
    called = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    try:
        build_app(called or COMMANDS)(prog_name="motifwatch")
    except MotifwatchError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        sys.exit("error: out of memory; allow the process more, or shorten tau, the window or the history")
    except BrokenPipeError:
        # The reader, `head` say, has seen enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
