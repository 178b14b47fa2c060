"""Writing messages and knowing that they arrived."""

from collections.abc import Sequence
from contextlib import suppress

from motifwatch.stream.kafka.client import TIMEOUT_S, KafkaFault, Message, Refused, Writer
from motifwatch.stream.kafka.connection import Connector
from motifwatch.stream.kafka.settings import KafkaSettings


class Producer:
    """Connects at the first `send`, and afresh after a failure. Used from one thread."""

    def __init__(self, settings: KafkaSettings, timeout_s: float = TIMEOUT_S) -> None:
        self._timeout_s = timeout_s
        self._connector = Connector(settings)
        self._writer: Writer | None = None

    def send(self, topic: str, messages: Sequence[Message]) -> None:
        """Blocks until all are acknowledged. After a `KafkaFault`, some may have arrived all the same."""
        if self._connector.should_reconnect():
            self.close()
        # A client that lay idle has not renewed its token, so only a new one's refusal is final.
        if self._writer and self._connector.tokens:
            with suppress(Refused):
                return self._write(topic, messages)
        return self._write(topic, messages)

    def _write(self, topic: str, messages: Sequence[Message]) -> None:
        self._writer = self._writer or self._connector.writer(self._timeout_s)
        try:
            self._writer.write(topic, messages)
        except KafkaFault as fault:
            # Whatever is still queued would otherwise arrive later, behind the caller's back.
            self.close()
            if type(fault) is KafkaFault:
                raise KafkaFault(f"{fault}; check that the topic exists and its brokers are up") from None
            raise

    def close(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None
