"""OAUTHBEARER on real Kafka, with tokens from a small identity provider."""

import base64
import json
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import parse_qsl, unquote_plus

import pytest

from motifwatch.errors import MotifwatchError
from motifwatch.stream.kafka.client import Message
from motifwatch.stream.kafka.producer import Producer
from motifwatch.stream.kafka.settings import KafkaSettings
from tests.alerts.delivery.receiver import Receiver
from tests.kafka_broker import USER, wait_until

SECRET = "s3cret: +/&="


class Provider:
    def __init__(self):
        self.life_s = 3600
        self.tokens = []

    def __call__(self, request):
        login = base64.b64decode(request.headers["authorization"].removeprefix("Basic ")).decode()
        form = dict(parse_qsl(request.body.decode()))
        if [*map(unquote_plus, login.split(":")), form["grant_type"]] != [USER, SECRET, "client_credentials"]:
            return 401, {"error": "invalid_client"}
        claims = {"sub": USER, "scope": form.get("scope", "other"), "exp": time.time() + self.life_s}
        parts = [base64.urlsafe_b64encode(json.dumps(part).encode()) for part in ({"alg": "none"}, claims)]
        self.tokens.append(b".".join([*parts, b""]).decode().replace("=", ""))
        return 200, {"access_token": self.tokens[-1], "token_type": "Bearer", "expires_in": self.life_s}


@pytest.fixture
def provider():
    with Receiver(Provider()) as running:
        yield running


@pytest.fixture
def oauth(broker, provider, monkeypatch):
    monkeypatch.setenv("CLIENT_SECRET", SECRET)
    return {
        "servers": broker.secure["LOGIN"],
        "sasl_mechanism": "OAUTHBEARER",
        "username": USER,
        "password": "env:CLIENT_SECRET",
        "oauth_token_url": f"{provider.url}/token",
        "oauth_parameters": {"scope": "kafka"},
        "oauth_extensions": {"logicalCluster": "lkc-1"},
    }


def test_writing_reading_and_committing_outlast_a_token(
    broker, read, kafka_client, oauth, provider, caplog, capfd
):
    caplog.set_level(logging.DEBUG)
    provider.answer.life_s = 4
    topic = broker.topic()
    reading = read(topic, group=topic, **oauth)
    with closing(Producer(KafkaSettings(client=kafka_client, **oauth))) as producer:
        producer.send(topic, [Message(b"before")])
        reading.until_caught_up(1)
        time.sleep(provider.answer.life_s + 0.5)
        # A slow answer gives the client time to report the logins that it tried while it lay idle.
        with ThreadPoolExecutor(1) as beside, broker.frozen():
            sending = beside.submit(producer.send, topic, [Message(b"after")])
            time.sleep(0.5)
        sending.result()
    reading.until_caught_up(2)
    reading.source.commit(reading.positions())
    wait_until(lambda: broker.committed(topic, topic) == {0: 2})
    assert reading.payloads == {f"{topic}/0": [b"before", b"after"]}
    said = caplog.text + "".join(capfd.readouterr())
    assert not any(secret in said for secret in [SECRET, *provider.answer.tokens])


def test_a_token_that_the_broker_does_not_take(broker, read, oauth):
    with pytest.raises(MotifwatchError, match="Kafka refused the login"):
        read(broker.topic(), **oauth | {"oauth_parameters": {}}).until_caught_up(0)


def test_a_wrong_secret_ends_the_run(broker, reader, oauth, monkeypatch):
    monkeypatch.setenv("CLIENT_SECRET", "wrong-staple")
    with pytest.raises(MotifwatchError, match=r"refused to give a token \(401 invalid_client\)"):
        reader("auto", broker.topic(), **oauth).until_caught_up(0)


def test_a_provider_that_is_down_is_waited_for(broker, reader, oauth, provider):
    well, provider.answer = provider.answer, lambda _: 503
    reading = reader("auto", broker.topic(), **oauth)
    reading.until_trouble("gave no token (503)")
    provider.answer = well
    reading.until_caught_up(0)
    assert len(well.tokens) == 1
