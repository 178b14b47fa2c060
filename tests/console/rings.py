"""Alerts of every shape, for the console to show."""

import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise, permutations

from motifwatch.alerts.alert import Account, Alert, Evidence, Transaction
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.ledger.position import LedgerPosition
from motifwatch.stream.ledger.writer import LedgerWriter
from motifwatch.times import to_microseconds

START = datetime(2026, 3, 1, 9, 12, tzinfo=UTC)
HOSTILE = [
    "<script>document.title='hacked'</script>",
    '"><img src=x onerror="document.title=\'hacked\'">',
    "=cmd()|' /C calc'!A0",
    "two\nlines\r\n@SUM(1)",
    "\x1b[31mred\x1b]0;title\x07",
    "[link](https://example.invalid) **bold** {{ 7*7 }}",
    "../a/b?c=d&e#f%2F+ g",
    "x;=1+1",
    "\u202egnp.exe",
    "山田商事株式会社 東京本店",
]


def alert_of(hops, id="a1", **fields):
    """The hops are three hours apart, and each is a little smaller than the one before."""
    payments = [
        Transaction(
            f"t{n}", src, dst, START + timedelta(hours=3 * n), round(9800 * 0.99 ** (n % 90), 2), "USD"
        )
        for n, (src, dst) in enumerate(hops)
    ]
    payers, payees = {src for src, _ in hops}, {dst for _, dst in hops}
    accounts = [
        Account(name, "origin" if name not in payees else "intermediary" if name in payers else "recipient")
        for name in dict.fromkeys(name for hop in hops for name in hop)
    ]
    usual = {
        "schema": 1,
        "revision": 1,
        "status": "open",
        "typology": "loop",
        "score": 7.4,
        "severity": "high",
        "reason": f"Money left {hops[0][0]} and passed through {len(accounts)} accounts.",
        "evidence": [
            Evidence("history", 6.0, "All pairs are new."),
            Evidence("order", 1.4, "In time order."),
        ],
        "accounts": accounts,
        "transactions": payments,
        "first_seen": START,
        "last_seen": payments[-1].time,
        "raised_at": payments[-1].time,
        "motifs": {"loop:5": 1},
        "conductance": 0.0,
        "methods": ["motloc"],
        "seeds": [hops[0][0]],
        "related": [],
        "config": "0123456789ab",
    }
    return Alert(id=id, **usual | fields)


def ledger_of(folder, payments, withdrawn=(), **details):
    """A real ledger of these transactions. Each of `details` is a further column."""

    def edges(rows):
        return EdgeBatch.of(
            [row.src for row in rows],
            [row.dst for row in rows],
            [to_microseconds(row.time) for row in rows],
            id=[row.id for row in rows],
            amount=[float("nan") if row.amount is None else row.amount for row in rows],
            currency=[row.currency or "" for row in rows],
        )

    writer = LedgerWriter(folder / "ledger")
    writer.resume(LedgerPosition())
    writer.add_payments(
        DetailedEdges(edges(payments), {name: Texts.of(each) for name, each in details.items()})
    )
    writer.add_withdrawals(edges(withdrawn))
    writer.save()
    return writer.reader()


def names(prefix, count):
    return [f"{prefix}{number:05}" for number in range(count)]


def loop(accounts):
    return list(pairwise([*accounts, accounts[0]]))


def fan_out(size):
    return [("HUB", leaf) for leaf in names("R", size - 1)]


def scatter_gather(size):
    mules = names("M", size - 2)
    return [("SOURCE", mule) for mule in mules] + [(mule, "SINK") for mule in mules]


def layering(size):
    """Senders, four collectors, mules behind each, and two sinks."""
    senders, mules = names("S", (size - 6) // 2), names("M", size - 6 - (size - 6) // 2)
    hops = [(sender, f"COLLECT{n % 4}") for n, sender in enumerate(senders)]
    hops += [(f"COLLECT{n % 4}", mule) for n, mule in enumerate(mules)]
    return hops + [(mule, f"SINK{n % 2}") for n, mule in enumerate(mules)]


def tangle(size, extra, seed=0):
    """A random tree with further random hops."""
    chance, accounts = random.Random(seed), names("T", size)
    hops = [(chance.choice(accounts[:n]), accounts[n]) for n in range(1, size)]
    return hops + [tuple(chance.sample(accounts, 2)) for _ in range(extra)]


SHAPES = {
    "loop-2": loop(names("A", 2)),
    "loop-5": loop(names("A", 5)),
    "loop-12": loop(names("A", 12)),
    "loop-200": loop(names("A", 200)),
    "fed-loop": [("F1", "A00000"), *loop(names("A", 6)), ("A00001", "A00004"), ("A00003", "OUT")],
    "chain-4": list(pairwise(names("A", 4))),
    "chain-9": list(pairwise(names("A", 9))),
    "chain-20": list(pairwise(names("A", 20))),
    "chain-60": list(pairwise(names("A", 60))),
    "peel-7": [(f"A{n}", f"{side}{n + 1}") for n in range(7) for side in "AP"],
    "circle-5": list(permutations(names("A", 5), 2)),
    "structuring": [("PAYER", "PAYEE")] * 10,
    "fan-12": fan_out(12),
    "fan-200": fan_out(200),
    "scatter-8": scatter_gather(8),
    "scatter-200": scatter_gather(200),
    "layering-20": layering(20),
    "layering-200": layering(200),
    "tangle-15": tangle(15, 6),
    "tangle-200": tangle(200, 60),
    "hostile": loop(HOSTILE),
}
