"""`motifwatch backup`."""

from pathlib import Path
from typing import Annotated

import typer

from motifwatch.cli import state_options


def backup(
    state: state_options.State,
    dest: Annotated[Path, typer.Argument(metavar="DEST", help="A new or empty folder for the copy.")],
) -> None:
    """Make a consistent copy of a state, also while the service runs."""
    from motifwatch.stream.terminal import tell
    from motifwatch.stream.upkeep.backup import back_up

    size = back_up(state, dest)
    tell(f"Copied {state} to {dest}: {size / 1e6:,.1f} MB. To restore it, run with a copy of it as --state.")
