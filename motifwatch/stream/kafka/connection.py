"""From the settings to a connected client, or to the reason why there is none."""

import logging
import socket
import ssl
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, cast

from motifwatch.connections import tls_context
from motifwatch.errors import InputError
from motifwatch.secrets import ReloadWatch, read_secret
from motifwatch.stream.kafka.client import Consumer, KafkaFault, Refused, Writer
from motifwatch.stream.kafka.settings import KafkaSettings

if TYPE_CHECKING:
    from motifwatch.stream.kafka.admin import Admin
    from motifwatch.stream.kafka.oauth import TokenSource

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 5.0


class Connector:
    """Makes clients. Settings that cannot work raise `InputError` at once, without the network.

    Passwords and certificates are read again for each client, so they can be rotated.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        if not settings.servers:
            raise InputError("no Kafka broker is named; pass --kafka HOST:PORT or set kafka.servers")
        self.settings = settings
        self.servers = [server.strip() for server in settings.servers.split(",")]
        has_confluent = find_spec("confluent_kafka") is not None
        if settings.client == "confluent" and not has_confluent:
            raise InputError("kafka.client: confluent-kafka is not installed; install the `fast` extra")
        use_confluent = has_confluent and settings.client != "kafka-python"
        self._module = "motifwatch.stream.kafka." + ("confluent" if use_confluent else "kafka_python")
        self.tokens: TokenSource | None = None
        if settings.sasl_mechanism == "OAUTHBEARER":
            self.tokens = import_module("motifwatch.stream.kafka.oauth").TokenSource(settings)
        self._reload = ReloadWatch()
        self._read_secrets()

    def should_reconnect(self) -> bool:
        """True once after `ask_to_reload`, unless the secrets cannot be read: then the old login stays."""
        if not self._reload.take():
            return False
        try:
            self._read_secrets()
        except InputError as error:
            log.error("%s; the connection to Kafka stays as it is", error)
            return False
        return True

    def admin(self) -> "Admin":
        # Imported on demand, as the client libraries are.
        from motifwatch.stream.kafka.admin import Admin

        self._probe()
        return Admin(self)

    def consumer(self, servers: Sequence[str], positions: Mapping[str, int]) -> Consumer:
        """It learns of the cluster from `servers`."""
        return cast(Consumer, import_module(self._module).Consumer(self, servers, positions))

    def writer(self, timeout_s: float) -> Writer:
        self._probe()
        return cast(Writer, import_module(self._module).Writer(self, timeout_s))

    @property
    def protocol(self) -> str:
        transport = "SSL" if self.settings.tls else "PLAINTEXT"
        return f"SASL_{transport}" if self.settings.sasl_mechanism else transport

    def password(self) -> str | None:
        return self.settings.password and read_secret(self.settings.password, "kafka.password")

    def tls_context(self) -> ssl.SSLContext | None:
        settings = self.settings
        if not settings.tls:
            return None
        context = tls_context(settings.ca_file, "kafka.ca_file")
        if settings.cert_file:
            try:
                context.load_cert_chain(settings.cert_file, settings.key_file, password="")
            except OSError as error:
                raise InputError(
                    "kafka.cert_file and kafka.key_file: expected a PEM certificate and its unencrypted "
                    f"key: {error.strerror}"
                ) from None
        return context

    def no_answer(self) -> KafkaFault:
        """For a port that is open, while the client gets nothing from it."""
        return KafkaFault(
            f"Kafka at {self.settings.servers} does not answer over {self.protocol}; if it is up, check that "
            "kafka.tls, kafka.cert_file and kafka.sasl_mechanism suit this listener, and that the addresses "
            "in its advertised.listeners can be reached from here"
        )

    def _read_secrets(self) -> None:
        self.password()
        self.tls_context()

    def _probe(self) -> None:
        """Both libraries report a closed port or a bad certificate as a time-out, and only after a wait."""
        if self.tokens:
            self.tokens.renew()
        context = self.tls_context()
        causes, distrusted = [], 0
        for server in self.servers:
            host, _, port = server.rpartition(":")
            host = host.strip("[]")
            try:
                with socket.create_connection((host, int(port)), _CONNECT_TIMEOUT_S) as connection:
                    if context:
                        context.wrap_socket(connection, server_hostname=host).close()
                return
            except ssl.SSLCertVerificationError as error:
                distrusted += 1
                causes.append(f"{server}: its certificate is not trusted: {error.verify_message}")
            except (ssl.SSLError, ConnectionResetError):
                causes.append(f"{server}: the TLS handshake failed, so this may not be a TLS listener")
            except (OSError, UnicodeError) as error:
                causes.append(f"{server}: {getattr(error, 'strerror', None) or error}")
        message = f"cannot reach Kafka at {'; '.join(causes)}"
        if distrusted == len(causes):
            raise Refused(f"{message}; check kafka.ca_file and the host name")
        raise KafkaFault(f"{message}; check the address and that the broker is up")
