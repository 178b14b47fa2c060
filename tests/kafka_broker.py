"""A pytest plugin: one real Apache Kafka broker, shared by all the tests that ask for `broker`."""

import itertools
import os
import signal
import subprocess
import time
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

from motifwatch.stream.kafka.client import Message
from scripts.kafka import Broker, BrokerError, fetch_jars
from tests.outside import free_port, missing, program

USER = "monitor"
PASSWORD = "correct-horse-9"
PATIENCE_S = 120

_LISTENERS = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_PLAINTEXT", "TLSLOGIN": "SASL_SSL"}
_SCRAM = ("SCRAM-SHA-256", "SCRAM-SHA-512")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under xdist, one worker gets all these tests, and so only one broker starts."""
    for item in items:
        if "broker" in item.fixturenames and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group("kafka"))


def require_kafka():
    program("java")
    if not find_spec("confluent_kafka"):
        missing("confluent-kafka is not installed")
    try:
        fetch_jars()
    except BrokerError as error:
        missing(str(error))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    require_kafka()
    running = SharedBroker(tmp_path_factory.mktemp("kafka"))
    try:
        running.start()
        yield running
    finally:
        running.kill()


@pytest.fixture(params=["kafka-python", "confluent"])
def kafka_client(request):
    """Each value of the setting `kafka.client`."""
    return request.param


def wait_until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


class ClusterClient:
    """What a test does to the brokers at `servers`. None of it goes through motifwatch's own clients."""

    def __init__(self):
        import confluent_kafka.admin

        self._library = confluent_kafka
        self._names = (f"topic-{number}" for number in itertools.count())

    def connect(self, servers=None):
        self._servers = servers or self.servers
        self._admin = self._library.admin.AdminClient(self._config())
        self._producer = self.producer()

    def new_name(self):
        return next(self._names)

    def topic(self, partitions=1, name=None, **options):
        """Create a topic and return its name. The options are those of confluent-kafka's `NewTopic`."""
        name = self.last_topic = name or self.new_name()
        _done(self._admin.create_topics([self._library.admin.NewTopic(name, partitions, **options)]))
        wait_until(lambda: self.partitions(name) == partitions)
        return name

    def partitions(self, topic):
        """0 if the topic does not exist."""
        found = self._admin.list_topics(timeout=PATIENCE_S).topics.get(topic)
        return len(found.partitions) if found else 0

    def add_partitions(self, topic, total):
        _done(self._admin.create_partitions([self._library.admin.NewPartitions(topic, total)]))
        wait_until(lambda: self.partitions(topic) == total)
        self._producer = self.producer()

    def delete_topic(self, topic):
        _done(self._admin.delete_topics([topic]))
        wait_until(lambda: not self.partitions(topic))
        self._producer = self.producer()

    def delete_records(self, topic, before, partition=0):
        """What retention does."""
        _done(self._admin.delete_records([self._library.TopicPartition(topic, partition, before)]))

    def permit_only(self, kind, name, *operations):
        """Leave USER just these operations on a `topic` or a `group`."""
        admin = self._admin
        binding = self._library.admin.AclBinding
        rules = [binding(kind, name, "literal", f"User:{USER}", "*", each, "allow") for each in operations]
        _done(admin.create_acls(rules))
        everything = self._library.admin.AclBindingFilter(kind, name, "literal", None, None, "any", "any")
        wait_until(lambda: len(admin.describe_acls(everything).result()) == len(rules))

    def producer(self, **options):
        """A confluent-kafka producer. Write `compression_type` for `compression.type`."""
        return self._library.Producer(self._config(enable_idempotence=True, **options))

    def send(self, topic, payloads, partition=0, producer=None):
        producer = self._producer if producer is None else producer
        errors = []
        for payload in payloads:
            producer.produce(topic, payload, partition=partition, on_delivery=lambda e, _: errors.append(e))
        producer.flush(PATIENCE_S)
        assert errors == [None] * len(payloads)

    def read(self, topic):
        """Every message of a topic, partition by partition."""
        unfinished = self.partitions(topic)
        consumer = self._library.Consumer(
            self._config(
                group_id="tests", enable_auto_commit=False, enable_partition_eof=True, fetch_wait_max_ms=10
            )
        )
        start = self._library.OFFSET_BEGINNING
        consumer.assign([self._library.TopicPartition(topic, n, start) for n in range(unfinished)])
        messages, finished = [], set()
        while len(finished) < unfinished:
            message = consumer.poll(PATIENCE_S)
            if message.error():
                assert message.error().code() == self._library.KafkaError._PARTITION_EOF, message.error()
                finished.add(message.partition())
            else:
                messages.append(
                    Message(message.value(), message.key(), message.headers() or [], message.partition())
                )
        consumer.close()
        return sorted(messages, key=lambda message: message.partition)

    def committed(self, group, topic):
        """A group's offsets in a topic, by partition number."""
        # Not by the admin client: librdkafka's can crash the process while a new broker loads its groups.
        consumer = self._library.Consumer(self._config(group_id=group, enable_auto_commit=False))
        wanted = [self._library.TopicPartition(topic, number) for number in range(self.partitions(topic))]
        try:
            return {at.partition: at.offset for at in consumer.committed(wanted, 10) if at.offset >= 0}
        except self._library.KafkaException:
            return {}
        finally:
            consumer.close()

    def members(self, group):
        (description,) = _done(self._admin.describe_consumer_groups([group]))
        return description.members

    def _config(self, **options):
        options = {"bootstrap_servers": self._servers, **options}
        return {name.replace("_", "."): value for name, value in options.items()} | {"log_level": 0}


class SharedBroker(Broker, ClusterClient):
    """The one broker that most tests share.

    `servers` is the plaintext listener. `secure` has the others: TLS, MUTUAL (TLS with a client
    certificate), LOGIN (SASL) and TLSLOGIN. One self-signed `certificate`, with its `key`, serves all sides.
    """

    def __init__(self, folder):
        ClusterClient.__init__(self)
        self.data = folder / "data"
        self.certificate, self.key = make_certificate(folder)
        listeners = {name: (protocol, free_port()) for name, protocol in _LISTENERS.items()}
        self.secure = {name: f"127.0.0.1:{port}" for name, (_, port) in listeners.items()}
        users = [f"--add-scram={mechanism}=[name={USER},password={PASSWORD}]" for mechanism in _SCRAM]
        properties = self._security(folder) | {"log.cleaner.backoff.ms": 200}
        super().__init__(
            folder, free_port(), listeners=listeners, properties=properties, format_options=users
        )

    def _security(self, folder):
        keystore = folder / "keystore.pem"
        keystore.write_text(self.key.read_text() + self.certificate.read_text())
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate,
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(["PLAIN", "OAUTHBEARER", *_SCRAM]),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
        }
        modules = dict.fromkeys(_SCRAM, "scram.ScramLoginModule required")
        modules["PLAIN"] = f'plain.PlainLoginModule required user_{USER}="{PASSWORD}"'
        # It takes unsigned tokens, and checks their subject, scope and expiry.
        modules["OAUTHBEARER"] = (
            'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker" '
            'unsecuredValidatorRequiredScope="kafka"'
        )
        properties["listener.name.login.oauthbearer.connections.max.reauth.ms"] = 3_600_000
        for listener, (mechanism, module) in itertools.product(("login", "tlslogin"), modules.items()):
            name = f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config"
            properties[name] = f"org.apache.kafka.common.security.{module};"
        return properties

    def start(self):
        super().start()
        self.connect()

    @contextmanager
    def down(self):
        """The broker is stopped inside this block, and back with its data afterwards."""
        self.stop()
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def frozen(self):
        """Inside this block its connections stay open, and it answers nothing."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            # On a busy machine its threads go on answering for a moment after the signal.
            os.waitpid(self._process.pid, os.WUNTRACED)
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)


def make_certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=tests"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    return certificate, key


def _done(futures):
    return [future.result(PATIENCE_S) for future in futures.values()]
