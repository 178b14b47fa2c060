"""The console's one port, served from a background thread."""

import errno
import logging
import socket
import threading
from typing import TYPE_CHECKING, Self

from msgspec.structs import replace

from motifwatch.console.users import Users
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.console_settings import ConsoleSettings
from motifwatch.stream.service.console_hooks import Hooks

if TYPE_CHECKING:
    import uvicorn

    from motifwatch.alerts.store.store import Store
    from motifwatch.console.lookups import Lookups

log = logging.getLogger(__name__)


class ConsoleServer:
    """Takes the port when it is made, so that a clash shows before any work is done, and `url` is known.

    Raises `InputError` for an address that cannot be used, and `MotifwatchError` for a port that is taken.
    """

    def __init__(self, settings: ConsoleSettings) -> None:
        self._settings = settings
        self._users = Users(settings)
        self._socket = _listen(settings)
        self._server: uvicorn.Server | None = None
        self._closing = threading.Event()
        self._has_started = False
        # In place of `Thread.join`, which once interrupted by Ctrl-C takes a running thread for finished.
        self._finished = threading.Event()
        host, self.port = self._socket.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.local_url = f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"
        self.url = settings.url.rstrip("/") if settings.url else self.local_url

    def start(self, store: "Store", hooks: Hooks | None = None, lookups: "Lookups | None" = None) -> None:
        """Returns at once; requests wait until the app has loaded.

        Without hooks no monitor is running, and `lookups` are those of a finished one.
        """
        threading.Thread(
            target=self._serve, args=(store, hooks, lookups), name="console", daemon=True
        ).start()
        self._has_started = True

    def wait(self) -> None:
        """Block until the server is closed. Raises `MotifwatchError` if it stopped by itself."""
        while self._has_started and not self._finished.wait(0.5):
            pass
        if not self._closing.is_set():
            raise MotifwatchError("the console has stopped; the log above says why")

    def close(self) -> None:
        """Finish the requests under way and free the port. Call it before the store is closed."""
        self._closing.set()
        if self._server:
            self._server.should_exit = True
        if self._has_started:
            self._finished.wait()
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self, store: "Store", hooks: Hooks | None, lookups: "Lookups | None") -> None:
        try:
            # Imported here, so that the monitor's start does not wait for the web stack.
            import uvicorn

            from motifwatch.console.app import create_app
            from motifwatch.console.lookups import lookups_of

            config = uvicorn.Config(
                create_app(store, self._settings, self._users, hooks, lookups or lookups_of(hooks)),
                log_config=None,
                log_level="warning",
                access_log=False,
                lifespan="off",
                ws="none",
                proxy_headers=False,
                server_header=False,
                timeout_graceful_shutdown=2,
            )
            self._server = uvicorn.Server(config)
            if not self._closing.is_set():
                self._server.run([self._socket])
        except Exception:
            log.exception("the console has stopped")
        finally:
            self._socket.close()
            self._finished.set()


def _listen(settings: ConsoleSettings) -> socket.socket:
    host, port = settings.address
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise MotifwatchError(
                f"cannot listen on {settings.listen}: the port is taken; "
                "choose another with --listen HOST:PORT (port 0 takes any free one)"
            ) from None
        raise InputError(
            f"cannot listen on {settings.listen}: {error.strerror}; choose another address with --listen"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def open_console(settings: ConsoleSettings, port_was_chosen: bool) -> ConsoleServer:
    """If the default port is taken and nobody asked for it, any free one will do."""
    try:
        return ConsoleServer(settings)
    except MotifwatchError as error:
        if isinstance(error, InputError) or port_was_chosen or settings.listen != ConsoleSettings().listen:
            raise
    log.warning("the usual port, %s, is taken, so a free one is used; --listen chooses one", settings.listen)
    return ConsoleServer(replace(settings, listen="127.0.0.1:0"))
