"""Against a real Alertmanager, which notifies a receiver of the test's own."""

import json
import subprocess
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import httpx
import pytest

from motifwatch.alerts.sinks.settings import AlertmanagerSettings
from motifwatch.alerts.store.store import Store
from tests.alerts.delivery.samples import AWKWARD_NAMES, CONSOLE, alert, deliver, delivery, eventually
from tests.cli.in_process import command
from tests.outside import free_port, program


class Alertmanager:
    def __init__(self, folder, receiver):
        self._folder, self._receiver, self._port = folder, receiver, free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        route = {"receiver": "test", "group_by": ["alert_id"], "group_wait": "1s", "group_interval": "1s"}
        receivers = [{"name": "test", "webhook_configs": [{"url": receiver.url, "send_resolved": True}]}]
        (folder / "alertmanager.yml").write_text(json.dumps({"route": route, "receivers": receivers}))

    @contextmanager
    def running(self):
        arguments = [
            program("prometheus-alertmanager", "alertmanager"),
            f"--config.file={self._folder / 'alertmanager.yml'}",
            f"--storage.path={self._folder / 'alertmanager'}",
            f"--web.listen-address=127.0.0.1:{self._port}",
            "--cluster.listen-address=",
        ]
        with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
            try:
                eventually(lambda: self.firing() is not None)
                yield
            finally:
                process.kill()

    def firing(self):
        with suppress(httpx.TransportError):
            return httpx.get(f"{self.url}/api/v2/alerts", trust_env=False, verify=False, timeout=30).json()

    def firing_ids(self):
        return sorted(each["labels"]["alert_id"] for each in self.firing())

    def notified(self, status):
        told = [each for request in self._receiver.requests for each in request.json["alerts"]]
        return {each["labels"]["alert_id"]: each for each in told if each["status"] == status}


@pytest.fixture
def alertmanager(tmp_path, receiver):
    return Alertmanager(tmp_path, receiver)


def test_an_alert_from_a_replay_of_old_data_reaches_the_receiver(tmp_path, alertmanager):
    payments, config = tmp_path / "payments.csv", tmp_path / "motifwatch.toml"
    rows = ["A,B,2019-03-01", "B,C,2019-03-02", "C,A,2019-03-03", "X,Y,2019-06-01"]
    payments.write_text("\n".join(["src,dst,time", *rows]))
    config.write_text(
        f'console.url = "{CONSOLE}"\n[[sinks]]\ntype = "alertmanager"\nurl = "{alertmanager.url}"'
    )
    with alertmanager.running():
        written = command("replay", payments, "--config", config, "--min-score", 0).stdout
        ((id, told),) = eventually(lambda: alertmanager.notified("firing")).items()
    last = json.loads(written.splitlines()[-1])
    assert (last["id"], last["status"]) == (id, "closed")
    assert told["generatorURL"] == f"{CONSOLE}/alerts/{id}"


def test_a_ring_of_years_ago_that_opened_and_closed_at_once_is_still_notified(store, alertmanager):
    settings = AlertmanagerSettings(url=alertmanager.url, labels={"team": "aml"})
    with alertmanager.running():
        deliver(store, settings, alert("together"), alert("together", 2, status="closed"), alert("apart"))
        deliver(store, settings, alert("apart", 2, status="closed", names=AWKWARD_NAMES))
        eventually(lambda: alertmanager.notified("firing").keys() == {"together", "apart"})
        (apart,) = [each for each in alertmanager.firing() if each["labels"]["alert_id"] == "apart"]
    told = alertmanager.notified("firing")["together"]
    assert told["labels"] == {"alertname": "MotifwatchRing", "alert_id": "together", "team": "aml"}
    assert told["generatorURL"] == f"{CONSOLE}/alerts/together"
    assert told["annotations"]["description"] == alert().reason
    assert told["annotations"]["first_seen"].startswith("2019-03-01")
    assert datetime.fromisoformat(told["startsAt"]) <= datetime.now(UTC)
    accounts = apart["annotations"]["accounts"]
    assert accounts.isprintable()
    assert not set(accounts) & set("<>[]*`")
    assert accounts.startswith(r"\x3cscript\x3ealert(1)\x3c/script\x3e, =cmd(), say ")


def test_revisions_update_one_alert_and_closing_or_merging_resolves_it(store, alertmanager):
    settings = AlertmanagerSettings(url=f"{alertmanager.url}/api/v2/alerts", fire_at_least="1ms")
    with alertmanager.running(), delivery(store, settings):
        store.add([alert("a"), alert("b")])
        eventually(lambda: len(alertmanager.notified("firing")) == 2)
        store.add([alert("a", 2, severity="critical", typology="layering")])
        eventually(lambda: "critical" in [each["annotations"]["severity"] for each in alertmanager.firing()])
        assert alertmanager.firing_ids() == ["a", "b"]
        store.add([alert("b", 2, status="closed", merged_into="a")])
        assert eventually(lambda: alertmanager.notified("resolved"))["b"]["annotations"]["merged_into"] == "a"
        assert alertmanager.firing_ids() == ["a"]
        store.add([alert("a", 3, status="closed")])
        eventually(lambda: "a" in alertmanager.notified("resolved"))


def test_open_alerts_fire_again_after_either_side_restarts(tmp_path, alertmanager):
    settings = AlertmanagerSettings(url=alertmanager.url, resend_every="100ms", min_severity="medium")
    history = [
        *(alert("open"), alert("open", 2), alert("open", 3, held="snooze")),
        *(alert("closed"), alert("closed", 2, status="closed")),
        *(alert("closed-while-snoozed"), alert("closed-while-snoozed", 2, status="closed", held="snooze")),
        *(alert("held", held="budget"), alert("minor", severity="low")),
    ]
    with alertmanager.running(), Store(tmp_path / "alerts.db") as store:
        deliver(store, settings, *history)
    with Store(tmp_path / "alerts.db") as store, delivery(store, settings):
        for _ in range(2):
            with alertmanager.running():
                (firing,) = eventually(alertmanager.firing)
                assert (firing["labels"]["alert_id"], firing["annotations"]["revision"]) == ("open", "2")
