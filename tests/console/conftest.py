from contextlib import ExitStack

import httpx
import pytest

from motifwatch.alerts.store.store import Store
from motifwatch.console.lookups import Lookups
from motifwatch.console.server import ConsoleServer
from motifwatch.stream.console_settings import ConsoleSettings
from tests.console.rings import SHAPES, alert_of, ledger_of


@pytest.fixture
def store(tmp_path):
    """Holds one alert, `a1`: a loop of five."""
    with Store(tmp_path / "alerts.db") as store:
        store.add([alert_of(SHAPES["loop-5"])])
        yield store


@pytest.fixture
def lookups(store, tmp_path):
    """A ledger with the payments of `a1`, and an engine that finds it again."""
    alert = store.alert("a1")
    return Lookups(ledger=ledger_of(tmp_path, alert.transactions), cluster_around=lambda _: [alert])


@pytest.fixture
def serve(store, monkeypatch):
    """Starts a console for the store on loopback, and returns a client of it."""
    with ExitStack() as stack:

        def start(hooks=None, token="", lookups=None, **settings):
            monkeypatch.setenv("MOTIFWATCH_TOKEN", token)
            server = stack.enter_context(ConsoleServer(ConsoleSettings(listen="127.0.0.1:0", **settings)))
            server.start(store, hooks, lookups)
            client = httpx.Client(base_url=server.local_url, timeout=120, trust_env=False, verify=False)
            return stack.enter_context(client)

        yield start


@pytest.fixture
def client(serve):
    return serve()
