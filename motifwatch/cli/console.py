"""`motifwatch console`."""

from pathlib import Path
from typing import Annotated

import typer

from motifwatch.cli import options, state_options


def console(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH", help="A --state folder, its alerts.db, or a JSON Lines file of alerts from --out."
        ),
    ],
    listen: options.Listen = None,
    accounts: state_options.Accounts = None,
    config: options.ConfigFile = None,
) -> None:
    """Serve the web console and the API for the alerts of a finished replay."""
    import signal
    from contextlib import closing, suppress

    from motifwatch.console.finished_replay import finished_lookups, open_finished, store_path
    from motifwatch.console.server import ConsoleServer
    from motifwatch.secrets import ask_to_reload
    from motifwatch.stream.settings import load_settings
    from motifwatch.stream.terminal import tell

    settings = load_settings(config, {"console.listen": listen, "accounts.file": accounts})
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGHUP, lambda *_: ask_to_reload())
    # The port is taken before a long file is read, and the server stops before the store closes.
    with (
        suppress(KeyboardInterrupt),
        ConsoleServer(settings.console) as server,
        open_finished(path) as store,
        closing(server),
    ):
        server.start(store, lookups=finished_lookups(path, settings))
        tell(f"Alerts: {store.counts().alerts:,}. Verdicts are kept in {store_path(path)}.")
        tell(f"The console is at {server.url} (Ctrl-C stops it)")
        server.wait()
