"""Ready-made alerts, and the mishaps that the store and the sinks must survive."""

import resource
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from motifwatch.alerts.alert import Account, Alert, Evidence, Transaction
from motifwatch.alerts.sinks.delivery import Backoff, Delivery
from motifwatch.alerts.sinks.from_settings import open_sinks

LONG_AGO = datetime(2019, 3, 1, 9, 12, tzinfo=UTC)
CONSOLE = "https://console.example"
QUICK = Backoff(first_s=0.002, longest_s=0.02)
PATIENCE_S = 60
AWKWARD_NAMES = [
    "<script>alert(1)</script>",
    "=cmd()",
    'say "hi" it\'s',
    "two\n\n# lines\r\n- item",
    "\x1b[2Jwiped\x00",
    "[click](http://example.com/x) ![pixel](http://example.com/y)",
    "``` *bold* | `cell` ``",
    "<!channel> www.example.com &lt;",
    "\u202egnp.exe \u2028 Ünïcödé 账户",
]


def alert(id="a", revision=1, names=("A", "B", "C"), **changes):
    """A loop through the accounts `names`."""
    times = [LONG_AGO + timedelta(hours=hop) for hop in range(len(names))]
    hops = zip(names, [*names[1:], names[0]], times, strict=True)
    fields = {
        "schema": 1,
        "status": "open",
        "typology": "loop",
        "score": 7.4,
        "severity": "high",
        "reason": f"9,800 USD went round {len(names)} accounts in 2.5 hours; 96% came back.",
        "evidence": [Evidence("history", 7.4, "None of them had paid another before.")],
        "accounts": [Account(name, "intermediary") for name in names],
        "transactions": [Transaction(f"t{n}", *hop, 9800.0, "USD") for n, hop in enumerate(hops)],
        "first_seen": times[0],
        "last_seen": times[-1],
        "raised_at": times[-1] + timedelta(minutes=1),
        "motifs": {f"loop:{len(names)}": 1},
        "conductance": 0.0,
        "methods": ["psmc"],
        "seeds": [],
        "related": [],
        "config": "0123456789ab",
    }
    return Alert(id=id, revision=revision, **(fields | changes))


def delivery(store, *settings):
    return Delivery(store, open_sinks(settings, console_url=CONSOLE), QUICK)


def deliver(store, settings, *alerts):
    """One life of the process: add these, deliver all that waits, and return the sink's statistics."""
    with delivery(store, settings) as running:
        store.add(alerts)
        assert running.drain(PATIENCE_S), running.stats()
        return running.stats()[0]


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


@contextmanager
def no_room_past(size):
    """As on a full disk, the system cuts a write short at this size of file, and fails the next."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
