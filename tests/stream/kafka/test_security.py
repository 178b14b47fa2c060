"""TLS, logins and permissions on real Kafka, and what is said when they are wrong."""

import logging
import threading

import pytest

from motifwatch.errors import InputError, MotifwatchError
from motifwatch.secrets import ask_to_reload
from motifwatch.stream.kafka.client import Message
from motifwatch.stream.kafka.producer import Producer
from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.kafka.source import KafkaSource
from tests.kafka_broker import PASSWORD, USER, make_certificate, wait_until


@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [
        ("TLS", None),
        ("MUTUAL", None),
        ("LOGIN", "PLAIN"),
        ("LOGIN", "SCRAM-SHA-256"),
        ("TLSLOGIN", "PLAIN"),
        ("TLSLOGIN", "SCRAM-SHA-512"),
    ],
)
def test_writing_reading_and_committing(
    broker, read, kafka_client, listener, mechanism, tmp_path, caplog, capfd
):
    caplog.set_level(logging.DEBUG)
    settings = {"servers": broker.secure[listener]}
    if listener != "LOGIN":
        settings |= {"tls": True, "ca_file": str(broker.certificate)}
    if listener == "MUTUAL":
        settings |= {"cert_file": str(broker.certificate), "key_file": str(broker.key)}
    if mechanism:
        (tmp_path / "password").write_text(PASSWORD + "\n")
        settings |= {"sasl_mechanism": mechanism, "username": USER, "password": f"file:{tmp_path}/password"}
    topic = broker.topic()
    producer = Producer(KafkaSettings(client=kafka_client, **settings))
    producer.send(topic, [Message(b"a")])
    producer.close()
    reading = read(topic, group=topic, **settings)
    reading.until_caught_up(1)
    reading.source.commit(reading.positions())
    assert reading.payloads == {f"{topic}/0": [b"a"]}
    wait_until(lambda: broker.committed(topic, topic) == {0: 1})
    assert PASSWORD not in caplog.text + "".join(capfd.readouterr())


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_ends_the_run(
    broker, read, login, kafka_client, mechanism, monkeypatch, caplog, capfd
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("KAFKA_PASSWORD", "wrong-staple")
    login["sasl_mechanism"] = mechanism
    topic = broker.topic()
    threads = set(threading.enumerate())
    with pytest.raises(MotifwatchError, match="refused the login") as reading:
        read(topic, **login).until_caught_up(0)
    with pytest.raises(MotifwatchError, match="refused the login") as writing:
        Producer(KafkaSettings(client=kafka_client, **login)).send(topic, [Message(b"a")])
    assert "wrong-staple" not in f"{reading.value!r} {writing.value!r} {caplog.text} {capfd.readouterr()}"
    wait_until(lambda: set(threading.enumerate()) <= threads)


def test_a_certificate_from_another_authority_is_refused(broker, read, tmp_path):
    stranger, _ = make_certificate(tmp_path)
    reading = read("any", servers=broker.secure["TLS"], tls=True, ca_file=str(stranger))
    with pytest.raises(MotifwatchError, match=r"certificate is not trusted.*kafka\.ca_file"):
        reading.until_caught_up(0)


def test_a_certificate_for_another_host_is_refused(broker, read):
    servers = broker.secure["TLS"].replace("127.0.0.1", "localhost")
    reading = read("any", servers=servers, tls=True, ca_file=str(broker.certificate))
    with pytest.raises(MotifwatchError, match="not valid for 'localhost'"):
        reading.until_caught_up(0)


def test_settings_that_do_not_suit_the_listener_are_named(broker, reader):
    topic = broker.topic()
    tls = {"tls": True, "ca_file": str(broker.certificate)}
    mistakes = [
        ("may not be a TLS listener", tls),
        ("kafka.tls", {"servers": broker.secure["TLS"]}),
        ("kafka.sasl_mechanism", {"servers": broker.secure["LOGIN"]}),
        ("kafka.cert_file", {"servers": broker.secure["MUTUAL"], **tls}),
    ]
    # All at once, since each may have to wait for a time-out.
    readings = [
        (words, reader(client, topic, **settings))
        for client in ("kafka-python", "confluent")
        for words, settings in mistakes
    ]
    for words, reading in readings:
        reading.until_trouble(words)


@pytest.mark.parametrize("permitted", ["create", "describe"])
def test_a_topic_that_may_not_be_read(broker, read, login, kafka_client, permitted):
    topic = broker.topic()
    broker.send(topic, [b"a"])
    broker.permit_only("topic", topic, permitted)
    with pytest.raises(MotifwatchError, match=f"does not permit this user to .*{topic}"):
        read(topic, **login).until_caught_up(1)
    with pytest.raises(MotifwatchError, match=f"does not permit this user to write to topic {topic}"):
        Producer(KafkaSettings(client=kafka_client, **login)).send(topic, [Message(b"a")])


def test_reading_needs_no_permission_on_the_group(broker, read, login, caplog):
    topic = broker.topic()
    broker.send(topic, [b"a"])
    broker.permit_only("group", topic, "create")
    reading = read(topic, group=topic, **login)
    reading.until_caught_up(1)
    reading.source.commit(reading.positions())
    wait_until(lambda: f"does not permit this user to commit offsets for group {topic}" in caplog.text)
    broker.send(topic, [b"b"])
    reading.until_caught_up(2)
    assert reading.payloads[f"{topic}/0"] == [b"a", b"b"]


def test_a_reload_logs_in_again_unless_the_password_cannot_be_read(broker, read, login, tmp_path, caplog):
    topic, password = broker.topic(), tmp_path / "password"
    password.write_text(PASSWORD)
    reading = read(topic, **login | {"password": f"file:{password}"})
    reading.until_caught_up(0)

    password.unlink()
    ask_to_reload()
    wait_until(lambda: "the connection to Kafka stays as it is" in caplog.text)
    broker.send(topic, [b"a"])
    reading.until_caught_up(1)

    password.write_text("wrong-staple")
    ask_to_reload()
    reading.until_trouble("refused the login")
    password.write_text(PASSWORD)
    broker.send(topic, [b"b"])
    reading.until_caught_up(2)
    assert reading.payloads[f"{topic}/0"] == [b"a", b"b"]


LOGIN = {"sasl_mechanism": "PLAIN", "username": "monitor"}
OAUTH = {"sasl_mechanism": "OAUTHBEARER", "username": "monitor", "password": f"file:{__file__}"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"servers": None}, "--kafka HOST:PORT"),
        ({"servers": "localhost"}, "HOST:PORT"),
        ({"servers": "localhost:99999"}, "HOST:PORT"),
        ({"servers": "sasl://monitor:hunter2@localhost:9092"}, "no scheme"),
        ({"topics": ("card payments",)}, "cannot be a Kafka topic"),
        ({"topics": ("a",), "dead_letter_topic": "a"}, "two uses"),
        ({"ca_file": "ca.pem"}, "kafka.tls = true"),
        ({"tls": True, "ca_file": "/nonexistent/ca.pem"}, "kafka.ca_file.*No such file"),
        ({"tls": True, "cert_file": __file__}, "both or neither"),
        ({"tls": True, "cert_file": __file__, "key_file": __file__}, "PEM certificate"),
        ({"username": "monitor"}, "kafka.sasl_mechanism"),
        (LOGIN, "needs both"),
        ({"oauth_token_url": "https://login.example"}, "has no effect without"),
        (OAUTH, "needs the address that gives tokens"),
        ({**OAUTH, "oauth_token_url": "https://me:hunter2@login.example"}, "without a login"),
        ({**OAUTH, "oauth_token_url": "https://login.example", "oauth_extensions": {"a": "\x01"}}, "ASCII"),
        ({**OAUTH, "oauth_token_url": "https://login.example", "oauth_ca_file": "none.pem"}, "oauth_ca_file"),
        ({**LOGIN, "password": "hunter2"}, "not written in the settings"),
        ({**LOGIN, "password": "env:NO_SUCH_VARIABLE"}, "NO_SUCH_VARIABLE is unset"),
    ],
)
def test_unusable_settings_are_refused_before_any_connection(settings, words):
    with pytest.raises(InputError, match=words) as raised:
        KafkaSource(KafkaSettings(**{"servers": "127.0.0.1:9092", **settings}), ["payments"])
    assert "hunter2" not in str(raised.value)
