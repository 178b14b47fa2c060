"""`motifwatch erase`."""

from pathlib import Path
from typing import Annotated

import typer

from motifwatch.cli import options, state_options


def erase(
    state: state_options.State,
    account: Annotated[str, typer.Option("--account", metavar="ID", help="The account to erase.")],
    force: Annotated[
        bool,
        typer.Option("--force", help="Erase it even if it is under investigation or was judged suspicious."),
    ] = False,
    dead_letters: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A further dead-letter file, such as an old one. May be repeated."),
    ] = None,
    config: options.ConfigFile = None,
) -> None:
    """Put a random pseudonym in one account's place, throughout a stopped state."""
    from motifwatch.stream.logs import start_logging
    from motifwatch.stream.settings import load_settings
    from motifwatch.stream.terminal import tell
    from motifwatch.stream.upkeep.erasure import erase_account

    settings = load_settings(config)
    start_logging("text", "warning")
    erasure = erase_account(state, account, settings, force=force, letter_files=dead_letters or [], say=tell)
    print(*erasure.lines(), sep="\n")
