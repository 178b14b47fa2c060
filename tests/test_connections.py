"""Certificates and proxies, through a webhook. Every proxy and receiver is on loopback."""

import socket
import ssl
import subprocess
from contextlib import closing

import pytest

from motifwatch.alerts.sinks.from_settings import open_sinks
from motifwatch.alerts.sinks.settings import WebhookSettings
from motifwatch.errors import InputError
from tests.alerts.delivery.receiver import Receiver
from tests.alerts.delivery.samples import alert
from tests.kafka_cluster import Relay
from tests.outside import program


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.fixture
def receiver():
    """Not at 127.0.0.1, for which no proxy is used."""
    with Receiver(host="127.0.0.2") as running:
        yield running


def send(url, **settings):
    with closing(*open_sinks([WebhookSettings(url=url, **settings)])) as sink:
        sink.send([alert()])


@pytest.mark.parametrize("named_in", ["ca_file", "SSL_CERT_FILE"])
def test_an_ordinary_private_authority_is_trusted_by_python_3_13_too(tmp_path, monkeypatch, named_in):
    def as_from_3_13(*arguments, create=ssl.create_default_context, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"{new} -subj /CN=authority -out ca.pem -keyout ca.key",
        f"{new} -subj /CN=receiver -out own.pem -keyout own.key -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "own.pem", tmp_path / "own.key")
    monkeypatch.setattr(ssl, "create_default_context", as_from_3_13)
    monkeypatch.setenv(named_in, str(tmp_path / "ca.pem"))
    with Receiver(tls=tls) as receiver:
        send(receiver.url, ca_file=str(tmp_path / "ca.pem") if named_in == "ca_file" else None)
    assert receiver.keys() == ["a-1"]


@pytest.mark.parametrize(
    ("no_proxy", "is_direct"),
    [
        ("", False),
        ("[::1], fd00::/8,2001:db8::1 ,[fe80::1]:8080", False),
        ("10.0.0.0/8,.corp.example,7.0.0.2,127.0.0.2:1", False),
        ("fd00::/8,127.0.0.0/8", True),
        ("127.0.0.2", True),
        ("a.example 127.0.0.2:PORT", True),
        ("a.example,*", True),
    ],
)
def test_no_proxy_takes_addresses_ranges_and_ports(receiver, monkeypatch, no_proxy, is_direct):
    with Receiver() as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        monkeypatch.setenv("NO_PROXY", no_proxy.replace("PORT", receiver.url.rpartition(":")[2]))
        send(receiver.url)
    assert (len(receiver.taken), len(proxy.taken)) == (is_direct, not is_direct)


@pytest.mark.parametrize(
    ("no_proxy", "is_direct"), [(".Corp.example", True), ("*.example", True), ("orp.example", False)]
)
def test_no_proxy_takes_a_domain_with_all_under_it(receiver, monkeypatch, no_proxy, is_direct):
    resolve = socket.getaddrinfo
    hosts = {"hooks.corp.example": "127.0.0.2", "127.0.0.1": "127.0.0.1"}
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *rest: resolve(hosts[host], *rest))
    with Receiver() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url.removeprefix("http://"))
        monkeypatch.setenv("no_proxy", no_proxy)
        send(receiver.url.replace("127.0.0.2", "hooks.corp.example"))
    assert (len(receiver.taken), len(proxy.taken)) == (is_direct, not is_direct)


def test_a_socks_proxy_carries_the_request(monkeypatch):
    asked_for = []

    class Socks(Relay):
        def _carry(self, near):
            near.recv(3)
            near.sendall(b"\x05\x00")
            asked_for.append(socket.inet_ntoa(near.recv(10)[4:8]))
            near.sendall(b"\x05\x00\x00\x01" + bytes(6))
            super()._carry(near)

    with Receiver() as receiver, closing(Socks(int(receiver.url.rpartition(":")[2]))) as proxy:
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{proxy.port}")
        send(receiver.url.replace("127.0.0.1", "127.0.0.2"))
    assert (asked_for, receiver.keys()) == (["127.0.0.2"], ["a-1"])


def test_a_proxy_that_cannot_be_used_is_named_without_its_password(receiver, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks4://me:hunter2@127.0.0.1:1080")
    with pytest.raises(InputError, match=r"ALL_PROXY: expected .* add 127.0.0.2 to NO_PROXY") as raised:
        send(receiver.url)
    assert "hunter2" not in str(raised.value)
    monkeypatch.setenv("NO_PROXY", "127.0.0.2")
    send(receiver.url)
    assert receiver.keys() == ["a-1"]
