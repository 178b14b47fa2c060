"""From the settings to a connected client, or to the reason why there is none."""

import socket
import ssl
from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import cast

from motifwatch.errors import InputError
from motifwatch.secrets import read_secret
from motifwatch.stream.kafka.client import Admin, Consumer, KafkaFault, Refused, Writer
from motifwatch.stream.kafka.settings import KafkaSettings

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
        self.password()
        self.tls_context()

    def admin(self) -> Admin:
        self._probe()
        return cast(Admin, import_module(self._module).Admin(self))

    def consumer(self, positions: Mapping[str, int]) -> Consumer:
        return cast(Consumer, import_module(self._module).Consumer(self, positions))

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
        try:
            context = ssl.create_default_context(cafile=settings.ca_file)
        except OSError as error:
            raise InputError(
                f"kafka.ca_file: cannot read PEM certificates from {settings.ca_file}: {error.strerror}"
            ) from None
        # Python 3.13 would reject private authorities that Java and librdkafka accept.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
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

    def _probe(self) -> None:
        """Both libraries report a closed port or a bad certificate as a time-out, and only after a wait."""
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
