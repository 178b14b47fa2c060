"""The money moved, why an alert closed, and the accounts file, as case tools get them."""

import json

import pytest

from motifwatch.alerts.sinks.delivery import Delivery
from motifwatch.alerts.sinks.from_settings import open_sinks
from motifwatch.alerts.sinks.settings import AlertmanagerSettings, TheHiveSettings, WebhookSettings
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.accounts.settings import AccountSettings
from tests.alerts.delivery.samples import PATIENCE_S, alert
from tests.alerts.delivery.thehive_server import API_KEY, TheHive

OWNER = "[Acme](http://example.com) <b>"


@pytest.fixture
def deliver(store, tmp_path):
    (tmp_path / "accounts.csv").write_text(f"account,name,owner\nA,Ana's Café,{OWNER}\nB,,{OWNER}\n")
    accounts = AccountDirectory(AccountSettings(file=str(tmp_path / "accounts.csv")))

    def to(settings):
        with Delivery(store, open_sinks([settings]), enrich=accounts.describe) as delivery:
            store.add([alert(status="closed", closed_because="withdrawn", moved={"USD": 9800.0, "EUR": 5.5})])
            assert delivery.drain(PATIENCE_S)
        assert "Acme" not in store.alert("a").to_json()

    return to


def test_thehive(deliver, receiver, monkeypatch):
    monkeypatch.setenv("THEHIVE_KEY", API_KEY)
    receiver.answer = TheHive()
    deliver(TheHiveSettings(url=receiver.url, token="env:THEHIVE_KEY"))
    theirs = receiver.answer.alert("a")
    assert theirs["title"].endswith("(payments withdrawn)")
    for words in (
        "9,800.00 USD + 5.50 EUR",
        f"` 2 of the 3 accounts have one owner, {OWNER}. `",
        "have failed or been reversed",
        f"\n    intermediary  A  name: Ana's Café; owner: {OWNER}\n",
    ):
        assert words in theirs["description"]
    messages = [each["message"] for each in theirs["observables"]]
    assert messages[1:] == [f"intermediary\n\n` owner: {OWNER} `", "intermediary"]


def test_alertmanager(deliver, receiver):
    deliver(AlertmanagerSettings(url=receiver.url))
    told = receiver.taken[0].json[0]["annotations"]
    assert (told["accounts"], told["closed_because"]) == ("A (Ana's Café), B, C", "withdrawn")
    assert told["moved"] == "9,800.00 USD + 5.50 EUR"
    assert told["ownership"].startswith(r"2 of the 3 accounts have one owner, \x5bAcme")


def test_a_webhook(deliver, receiver):
    deliver(WebhookSettings(url=receiver.url))
    data = json.loads(receiver.taken[0].body)["data"]
    assert data["ownership"] == f"2 of the 3 accounts have one owner, {OWNER}."
    assert [account.get("attributes") for account in data["accounts"]][1:] == [{"owner": OWNER}, None]
