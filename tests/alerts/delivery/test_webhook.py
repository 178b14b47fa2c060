import base64
import logging
import ssl
import subprocess
import threading
import time
from email.utils import formatdate

import msgspec
import pytest
from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from standardwebhooks import Webhook, WebhookVerificationError

from motifwatch.alerts.sinks.from_settings import open_sinks
from motifwatch.alerts.sinks.settings import SinkSettings, WebhookSettings
from motifwatch.errors import InputError
from motifwatch.secrets import ask_to_reload
from tests.alerts.delivery.receiver import Receiver
from tests.alerts.delivery.samples import (
    AWKWARD_NAMES,
    CONSOLE,
    PATIENCE_S,
    alert,
    deliver,
    delivery,
    eventually,
)
from tests.outside import free_port, program

KEY = "whsec_" + base64.b64encode(b"thirty-two bytes of signing key!").decode()


@pytest.fixture
def signed(receiver, monkeypatch):
    monkeypatch.setenv("SIGNING_KEY", KEY)
    return WebhookSettings(url=f"{receiver.url}/hook/?team=aml", secret="env:SIGNING_KEY")


def in_turn(*answers):
    """These answers, and then 200."""
    rest = iter(answers)
    return lambda _: next(rest, 200)


def test_each_revision_is_a_signed_cloudevent_by_those_libraries(store, receiver, signed):
    alerts = [alert(names=AWKWARD_NAMES), alert(revision=2), alert(revision=3, status="closed")]
    deliver(store, signed, *alerts)
    for request, sent, change in zip(receiver.requests, alerts, ["opened", "updated", "closed"], strict=True):
        Webhook(KEY).verify(request.body, request.headers)
        event = from_http_event(HTTPMessage(request.headers, request.body))
        assert event.get_id() == request.headers["webhook-id"] == f"a-{sent.revision}"
        assert (event.get_type(), event.get_subject()) == (f"motifwatch.alert.{change}", "a")
        assert (event.get_time(), event.get_extension("link")) == (sent.raised_at, f"{CONSOLE}/alerts/a")
        assert event.get_data() == msgspec.json.decode(sent.to_json())
        assert (request.path, request.headers["content-type"]) == (
            "/hook/?team=aml",
            "application/cloudevents+json",
        )
    with pytest.raises(WebhookVerificationError):
        Webhook(KEY).verify(request.body.replace(b"7.4", b"0.4"), request.headers)


def test_a_long_list_is_cut_and_says_so(store, receiver):
    deliver(store, WebhookSettings(url=receiver.url, max_items=2), alert(names="ABCDE"))
    data = receiver.requests[0].json["data"]
    assert (len(data["accounts"]), data["truncated"], data["totals"]["accounts"]) == (2, True, 5)
    assert len(store.alert("a").accounts) == 5


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_obeyed_and_the_repeat_is_signed_anew_under_the_same_key(
    store, receiver, signed, as_date
):
    def answer(_):
        receiver.answer = in_turn()
        return 429, None, {"Retry-After": formatdate(time.time() + 2, usegmt=True) if as_date else "1"}

    receiver.answer = answer
    deliver(store, signed, alert())
    first, second = receiver.requests
    assert second.at - first.at >= 1
    assert (first.body, first.headers["webhook-id"]) == (second.body, second.headers["webhook-id"])
    assert first.headers["webhook-signature"] != second.headers["webhook-signature"]
    Webhook(KEY).verify(second.body, second.headers)


def test_stopping_does_not_wait_out_retry_after_nor_defy_it(store, receiver, signed):
    receiver.answer = lambda _: (503, None, {"Retry-After": "9" * 400})
    with delivery(store, signed) as running:
        store.add([alert()])
        eventually(lambda: running.stats()[0].failures)
    assert len(receiver.requests) == running.stats()[0].waiting == 1


def test_trouble_at_the_receiver_is_waited_out_in_order(store, receiver, signed):
    troubles = [500, 502, 504, 408, 401, 404, (302, None, {"Location": "/login"})]
    troubles += [(503, None, {"Retry-After": text}) for text in ("soon", "-5", "nan", formatdate(0))]
    receiver.answer = in_turn(*troubles)
    stats = deliver(store, signed, alert(), alert(revision=2))
    assert (receiver.keys(), stats.failures, stats.parked) == (["a-1", "a-2"], len(troubles), 0)
    assert {request.path for request in receiver.requests} == {"/hook/?team=aml"}


@pytest.mark.parametrize("status", [400, 403, 410, 413, 422])
def test_a_refusal_parks_that_alert_alone(store, receiver, signed, status):
    receiver.answer = in_turn((status, "not for us"))
    deliver(store, signed, alert("a"), alert("b"))
    (parked,) = store.parked()
    assert f"answered {status}" in parked.error
    assert "not for us" in parked.error
    store.resend("analyst")
    deliver(store, signed)
    assert receiver.keys() == ["b-1", "a-1"]


def test_a_receiver_that_hangs_times_out(store, receiver):
    release = threading.Event()
    receiver.answer = lambda _: release.wait() and 200
    with delivery(store, WebhookSettings(url=receiver.url, timeout="200ms")) as running:
        store.add([alert()])
        assert "did not answer within 0.2 s" in eventually(lambda: running.stats()[0].error)
        release.set()
        assert running.drain(PATIENCE_S)
    assert set(receiver.keys()) == {"a-1"}


def test_a_receiver_that_is_down_at_the_start_gets_everything_later(store):
    port = free_port()
    with delivery(store, WebhookSettings(url=f"http://127.0.0.1:{port}")) as running:
        store.add([alert("a"), alert("b")])
        assert f"cannot reach 127.0.0.1:{port}" in eventually(lambda: running.stats()[0].error)
        with Receiver(port=port) as receiver:
            assert running.drain(PATIENCE_S)
    assert receiver.keys() == ["a-1", "b-1"]


def test_a_reload_takes_new_secrets_and_keeps_the_old_if_they_cannot_be_read(
    store, receiver, signed, tmp_path, monkeypatch, caplog
):
    token, new_key = tmp_path / "token", "whsec_" + base64.b64encode(b"another key").decode()
    token.write_text("first-token")
    with delivery(store, msgspec.structs.replace(signed, token=f"file:{token}")) as running:
        for revision, text in enumerate(("", "second-token"), 1):
            token.write_text(text)
            monkeypatch.setenv("SIGNING_KEY", new_key)
            ask_to_reload()
            assert running.drain(PATIENCE_S)
            store.add([alert(revision=revision)])
            assert running.drain(PATIENCE_S)
    assert "sink webhook keeps its old secrets" in caplog.text
    for request, bearer, key in zip(receiver.taken, ("first", "second"), (KEY, new_key), strict=True):
        assert request.headers["authorization"] == f"Bearer {bearer}-token"
        Webhook(key).verify(request.body, request.headers)


def test_https_trusts_the_given_certificate_and_no_unknown_one(store, tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=receiver"
    options += " -addext subjectAltName=IP:127.0.0.1"
    command = [program("openssl"), *options.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Receiver(tls=tls) as receiver:
        with delivery(store, WebhookSettings(url=receiver.url)) as running:
            store.add([alert()])
            assert "CERTIFICATE_VERIFY_FAILED" in eventually(lambda: running.stats()[0].error)
        deliver(store, WebhookSettings(url=receiver.url, ca_file=str(certificate)))
    assert receiver.keys() == ["a-1"]


@pytest.mark.parametrize("credentials", ["written in the url", "url from a file", "bearer token"])
def test_secrets_reach_the_receiver_and_nothing_else(store, receiver, signed, tmp_path, caplog, credentials):
    caplog.set_level(logging.DEBUG)
    mark = credentials.split()[0]
    password, in_path, in_query = f"{mark}/pass", f"{mark}-T0KEN-in-the-path", f"{mark}-query"
    url = receiver.url.replace("//", f"//svc:{mark}%2Fpass@") + f"/hooks/{in_path}?key={in_query}"
    basic = base64.b64encode(f"svc:{password}".encode()).decode()
    source = tmp_path / "secret"
    source.write_text(f"{password if credentials == 'bearer token' else url}\n")
    changes, authorization = {
        "written in the url": ({"url": url}, f"Basic {basic}"),
        "url from a file": ({"url": f"file:{source}"}, f"Basic {basic}"),
        "bearer token": ({"url": url, "token": f"file:{source}"}, f"Bearer {password}"),
    }[credentials]
    statuses = iter([503, 400])
    receiver.answer = lambda r: (next(statuses), f"echo {r.path} {r.headers['authorization']} {KEY}")
    deliver(store, msgspec.structs.replace(signed, **changes), alert())
    assert receiver.requests[0].path == f"/hooks/{in_path}?key={in_query}"
    assert receiver.requests[0].headers["authorization"] == authorization
    kept = caplog.text.encode() + b"".join(path.read_bytes() for path in tmp_path.glob("alerts.db*"))
    assert "echo" in caplog.text
    assert "echo" in store.parked()[0].error
    assert [s for s in (password, in_path, in_query, basic, KEY[6:]) if s.encode() in kept] == []


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"url": "example.com/hunter2"}, r"sinks\.webhook\.url: expected an address"),
        ({"url": "http://user:hunter2@127.0.0.1:port/"}, "url: expected an address"),
        ({"url": "env:UNSET_URL"}, "UNSET_URL is unset"),
        ({"secret": "whsec_hunter2"}, 'secret: .*"env:NAME"'),
        ({"secret": "env:AWKWARD"}, "secret: .*base64"),
        ({"token": "env:AWKWARD"}, "token: .*one line"),
        ({"token": "hunter2"}, 'token: .*"env:NAME"'),
        ({"timeout": "0"}, "timeout: 0 is out of range"),
        ({"max_items": 0}, "max_items: 0 is out of range"),
        ({"ca_file": "absent.pem"}, r"ca_file: .*absent\.pem"),
        ({"name": "two words"}, r"sinks\.name"),
        ({"type": "thehive"}, "needs an API key"),
        ({"type": "thehive", "token": "env:AWKWARD", "source": "s" * 33}, "1 to 32"),
        ({"type": "alertmanager", "labels": {"on-call": "aml"}}, "'on-call' is no label"),
    ],
)
def test_a_wrong_setting_is_named_at_the_start_and_no_secret_is(receiver, monkeypatch, table, complaint):
    monkeypatch.setenv("AWKWARD", "hunter2\nand more!")
    with pytest.raises((InputError, msgspec.ValidationError), match=complaint) as refusal:
        open_sinks([msgspec.convert({"type": "webhook", "url": receiver.url} | table, SinkSettings)])
    assert "hunter2" not in str(refusal.value)


def test_two_sinks_cannot_share_a_name(signed):
    with pytest.raises(InputError, match="two are called 'webhook'"):
        open_sinks([signed, signed])
