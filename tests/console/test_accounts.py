"""An account's page, the trail and the cluster, on a real ledger."""

import queue
import random
import re
from collections import Counter
from datetime import datetime, timedelta

import pytest

from motifwatch.alerts.alert import Transaction
from motifwatch.console.finished_replay import finished_lookups, open_finished
from motifwatch.console.lookups import Lookups
from motifwatch.console.server import ConsoleServer
from motifwatch.stream.console_settings import ConsoleSettings
from motifwatch.stream.ledger.lookup_columns import LookupColumns
from motifwatch.stream.settings import Settings
from tests.cli.in_process import command
from tests.console.rings import HOSTILE, START, alert_of, ledger_of


def paid(src, dst, hour, amount=100.0, currency="USD"):
    return Transaction(f"{src}>{dst}@{hour}", src, dst, START + timedelta(hours=hour), amount, currency)


@pytest.fixture
def over(serve, tmp_path):
    """A client of a console whose ledger has these payments."""
    return lambda payments, **more: serve(lookups=Lookups(ledger=ledger_of(tmp_path, payments, **more)))


def tree(hop):
    return {each["account"]: tree(each) for each in hop["next"]}


def trail(client, account, **query):
    reply = client.get("/api/trail", params={"account": account, **query})
    assert reply.status_code == 200, reply.text
    assert client.get("/accounts/trail", params={"account": account, **query}).status_code == 200
    return reply.json()


def test_opening_the_queue_reads_ahead_for_the_account_pages(over, monkeypatch):
    client, scans, read = over([paid("A", "B", 1)]), queue.SimpleQueue(), LookupColumns.of
    monkeypatch.setattr(LookupColumns, "of", lambda table: scans.put(table.num_rows) or read(table))
    assert client.get("/").status_code == 200
    assert scans.get(timeout=60) == 1


def test_payments_are_paged_and_filtered_by_time_and_side(over):
    payments = [paid(*("AB" if hour % 3 else "BA"), hour) for hour in range(60)]
    client = over([*payments, paid("B", "C", 5)], withdrawn=[payments[59]])

    def listed(**query):
        page = client.get("/api/payments", params={"account": "A", **query}).json()
        return [int(each["id"].partition("@")[2]) for each in page["payments"]], page["total"]

    assert listed(limit=2, offset=1) == ([58, 57], 60)
    assert listed(direction="in", descending="false", until="2026-03-01") == ([0, 3, 6, 9, 12], 5)
    assert listed(since=payments[58].time.isoformat()) == ([59, 58], 2)
    assert listed(account="a") == ([], 0)
    assert client.get("/api/payments?account=A&limit=1").json()["payments"][0]["withdrawn"]
    assert len(re.findall("B&gt;A@", client.get("/accounts?account=A&payments_page=3").text)) == 4


def test_an_accounts_figures_are_those_of_a_plain_recount(over):
    chance = random.Random(3)
    payments = []
    for hour in range(0, 1500, 2):
        ends = ["shop", f"c{chance.randrange(2 + hour // 20)}"][:: chance.choice((1, -1, -1))]
        payments.append(paid(*ends, hour, chance.randint(1, 500), chance.choice(("EUR", "EUR", "JPY"))))
    client = over(payments, withdrawn=payments[:5])
    standing = payments[5:]
    dealings = client.get("/api/account?account=shop").json()["dealings"]
    for side, end in (("received", "dst"), ("paid", "src")):
        sums = Counter()
        for payment in standing:
            sums[payment.currency] += payment.amount * (getattr(payment, end) == "shop")
        assert dealings[side]["amounts"] == sums
        assert sum(period[side] for period in dealings["history"]["periods"]) == sums["EUR"]
    for period in dealings["history"]["periods"]:
        day = [
            each for each in standing if each.time.date() == datetime.fromisoformat(period["start"]).date()
        ]
        assert period["paid"] == sum(
            each.amount for each in day if (each.src, each.currency) == ("shop", "EUR")
        )

    others = [each.dst if each.src == "shop" else each.src for each in standing]
    week_ago = standing[-1].time - timedelta(days=7)
    usual = {other for other, each in zip(others, standing, strict=True) if each.time < week_ago}
    assert {each["account"] for each in dealings["new"]["counterparties"]} <= set(others) - usual
    assert (dealings["usual"]["total"], dealings["new"]["total"]) == (len(usual), len(set(others) - usual))
    assert others.count(dealings["usual"]["counterparties"][0]["account"]) == max(Counter(others).values())
    other = client.get("/api/account?account=shop&currency=JPY&new_since=2020-01-01").json()["dealings"]
    assert (other["history"]["currency"], other["usual"]["total"]) == ("JPY", 0)


def test_a_mistyped_id_does_not_pass_for_a_clean_account_and_a_pasted_one_is_found(over, serve):
    client = over([paid("0xabc", "0xDEF", 0, None, None)])
    assert client.get("/api/payments?account=0xDEF").json()["total"] == 1
    assert "No payment of this account is on record" in client.get("/accounts?account=0xabd").text
    assert client.get("/api/account?account=0xabd").json()["dealings"] is None
    assert "Numbers of payments" in client.get("/accounts?account=%200xABC").text
    without = serve()
    assert "no ledger of payments here" in without.get("/accounts?account=B").text
    for path in ("payments", "trail", "cluster"):
        reply = without.get(f"/api/{path}?account=B")
        assert (reply.status_code, "--state" in reply.json()["error"]) == (404, True)


@pytest.mark.parametrize("amount", [0.0, -5.0, 1e-9, 1e308, None])
def test_any_amount_and_any_name_has_its_pages(over, amount):
    client = over([paid(src, dst, 0, amount) for src in HOSTILE[:4] for dst in HOSTILE[:4]] * 2)
    for path in ("/accounts", "/accounts/trail", "/api/account", "/api/trail"):
        reply = client.get(path, params={"account": HOSTILE[3]})
        assert reply.status_code == 200
        assert path.startswith("/api") or not re.search(r'<script>|<img src=x|"nan"', reply.text)


def test_the_page_says_what_the_detector_makes_of_the_account(serve, lookups):
    for answer, words in (
        (True, "takes this account for a service"),
        (False, "does not take"),
        (None, "busy"),
    ):
        client = serve(lookups=Lookups(**vars(lookups) | {"is_service": lambda _, answer=answer: answer}))
        assert (
            words
            in re.search(r'id="service">(.*?)</p>', client.get("/accounts?account=A00001").text, re.S)[1]
        )


def test_a_trail_keeps_to_the_order_of_time_in_both_directions(over):
    client = over(
        [
            *(paid("A", "B", 10), paid("B", "too-early", 9), paid("B", "too-late", 10 + 7 * 24 + 1)),
            *(paid("B", "C", 11), paid("C", "A", 12), paid("A", "D", 13), paid("after", "B", 12)),
            *(paid("C", "C", 12), failed := paid("B", "failed", 11)),
        ],
        withdrawn=[failed],
    )
    start = {"counterparty": "B", "since": "2026-03-01T19:12:00Z", "until": "2026-03-01T19:12:00Z"}
    found = trail(client, "A", hops=6, **start)["start"]
    assert tree(found) == {"B": {"C": {"A": {}}}}
    assert found["next"][0]["next"][0]["next"][0]["returns"]
    assert tree(trail(client, "A")["start"]) == {"B": {"C": {}}, "D": {}}
    assert tree(trail(client, "A", within="8d", **start)["start"]) == {"B": {"C": {}, "too-late": {}}}
    assert tree(trail(client, "D", direction="back", hops=4)["start"]) == {"A": {"C": {"B": {"A": {}}}}}


def test_the_ring_and_the_sums_that_agree_come_first_and_the_rest_can_be_opened(store, over):
    onward = {"rent": 90_000, "same": 980, "half": 500, "ring": 3, "tip": 10, "fee": 20}
    store.add([alert_of([("A", "B"), ("B", "ring")], "marked")])
    client = over([paid("A", "B", 0, 1000), *(paid("B", name, 1, sum) for name, sum in onward.items())])
    found = trail(client, "A", width=3)
    (middle,) = found["start"]["next"]
    assert [(hop["account"], hop["in_ring"]) for hop in middle["next"]] == [
        ("ring", True),
        ("same", False),
        ("half", False),
    ]
    assert (found["alert"], middle["more"], middle["more_flow"]["amounts"]) == ("marked", 3, {"USD": 90_030})
    assert set(tree(trail(client, "A", width=3, open=middle["key"])["start"])["B"]) == onward.keys()
    assert list(tree(trail(client, "B", width=2, alert="a1")["start"])) == ["rent", "same"]


def test_a_trail_stops_at_an_exchange_until_asked_and_is_bounded(over):
    customers = [paid("exchange", f"c{n}", 1) for n in range(60)]
    client = over([paid("A", "exchange", 0), *customers, *(paid(f"c{n}", "end", 2) for n in range(60))])
    (exchange,) = trail(client, "A", hops=5)["start"]["next"]
    assert (exchange["is_busy"], exchange["next"], exchange["more"]) == (True, [], 60)
    opened = trail(client, "A", hops=5, open=exchange["key"])
    assert (len(tree(opened["start"])["exchange"]), opened["is_cut"]) == (4, False)
    assert trail(client, "exchange", width=50)["is_cut"]


def test_after_a_replay_a_cluster_under_the_threshold_is_found_and_nothing_is_flagged(serve, tmp_path):
    rows = [f"r{hop},r{(hop + 1) % 5},{1_740_000_000 + 3600 * hop},{900 - hop}" for hop in range(5)]
    (tmp_path / "payments.csv").write_text("\n".join(["src,dst,time,amount", *rows]))
    command("replay", tmp_path / "payments.csv", "--state", tmp_path / "state", "--min-score", 1000)
    with open_finished(tmp_path / "state") as store, ConsoleServer(ConsoleSettings(listen="0")) as server:
        server.start(store, lookups=finished_lookups(tmp_path / "state", Settings()))
        client = serve()
        (ring,) = client.get(f"{server.url}/api/cluster?account=r2").json()
        assert {account["id"] for account in ring["accounts"]} == {f"r{hop}" for hop in range(5)}
        assert client.get(f"{server.url}/api/cluster?account=nobody").json() == []
        assert "Loop of 5 accounts" in client.get(f"{server.url}/accounts/cluster?account=r2").text
        profile = client.get(f"{server.url}/api/account?account=r2").json()
        assert (profile["is_service"], profile["dealings"]["paid"]["amounts"]) == (False, {"": 898})
        assert (store.audit(), store.counts().alerts) == ([], 0)
