"""`motifwatch refeed`."""

from pathlib import Path
from typing import Annotated

import typer

from motifwatch.cli import state_options


def refeed(
    state: state_options.State,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="Dead letters, mended or not. Default: those in the state folder."
        ),
    ] = None,
    reason: Annotated[
        list[str] | None,
        typer.Option(
            "--reason", metavar="REASON", help="Only the letters with this reason. May be repeated."
        ),
    ] = None,
) -> None:
    """Feed dead letters in again, once their cause is mended. None is taken twice."""
    from motifwatch.stream.terminal import tell
    from motifwatch.stream.upkeep.refeed import refeed_letters

    print(refeed_letters(state, file, reason or [], tell))
