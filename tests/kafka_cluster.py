"""Three real brokers and a controller on loopback. A broker can be killed, or cut off from the controller."""

import selectors
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from scripts.kafka import Broker
from tests.kafka_broker import PATIENCE_S, ClusterClient, require_kafka, wait_until
from tests.outside import free_port

_CONTROLLER = 9


class Relay:
    """Passes connections on to a port of loopback, unless it `is_cut`."""

    def __init__(self, target, address=("127.0.0.1", 0)):
        self.is_cut = False
        self._target = target
        self._listener = socket.create_server(address)
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.is_cut = True
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, near):
        with (
            suppress(OSError),
            near,
            socket.create_connection(("127.0.0.1", self._target)) as far,
            selectors.DefaultSelector() as selector,
        ):
            selector.register(near, selectors.EVENT_READ, far)
            selector.register(far, selectors.EVENT_READ, near)
            while not self.is_cut:
                for ready, _ in selector.select(0.1):
                    if not (data := ready.fileobj.recv(2**16)):
                        return
                    ready.data.sendall(data)


class Cluster(ClusterClient):
    """`brokers` are by id. Use it in a `with` block."""

    def __init__(self, folder):
        require_kafka()
        port = free_port()
        self._controller = _node(folder, _CONTROLLER, port, "127.0.0.1")
        self._relays = {number: Relay(port, (f"127.0.1.{number}", port)) for number in (1, 2, 3)}
        self.brokers = {number: _node(folder, number, port, f"127.0.1.{number}") for number in self._relays}
        self.servers = ",".join(broker.servers for broker in self.brokers.values())
        super().__init__()

    def __enter__(self):
        try:
            with ThreadPoolExecutor() as pool:
                list(pool.map(Broker.start, [self._controller, *self.brokers.values()]))
        except BaseException:
            self.__exit__()
            raise
        self.connect()
        return self

    def __exit__(self, *_):
        for node in (*self.brokers.values(), self._controller):
            node.kill()
        for relay in self._relays.values():
            relay.close()

    def partition(self, topic, number=0):
        """Its `leader` and its `isrs`. The broker that answers may not have heard of a new topic yet."""
        return wait_until(
            lambda: self._admin.list_topics(topic, timeout=PATIENCE_S).topics[topic].partitions.get(number)
        )

    def wait_until_in_sync(self, topic):
        wait_until(
            lambda: all(len(self.partition(topic, n).isrs) == 3 for n in range(self.partitions(topic)))
        )

    @contextmanager
    def cut_off(self, number):
        """Inside this block the broker serves clients and hears nothing from the controller."""
        self._relays[number].is_cut = True
        others = ",".join(broker.servers for each, broker in self.brokers.items() if each != number)

        def is_fenced():
            # A client that once knew this broker may go on asking it, so each look takes a new one.
            time.sleep(0.5)
            self.connect(others)
            return number not in self._admin.list_topics(timeout=PATIENCE_S).brokers

        try:
            wait_until(is_fenced)
            self.connect(others)
            yield
        finally:
            self._relays[number].is_cut = False


def _node(folder, number, controller_port, controller_host):
    """The controller tells the brokers its own name, so for each that name leads to the broker's relay."""
    hosts, is_broker = folder / f"hosts-{number}", number != _CONTROLLER
    hosts.write_text(f"{controller_host} controller\n127.0.0.1 localhost {socket.gethostname()}\n")
    port = free_port() if is_broker else controller_port
    properties = {
        "process.roles": "broker" if is_broker else "controller",
        "node.id": number,
        "listeners": f"PLAINTEXT://127.0.0.1:{port}" if is_broker else f"CONTROLLER://controller:{port}",
        "controller.quorum.voters": f"{_CONTROLLER}@controller:{controller_port}",
        "broker.session.timeout.ms": 6000,
        "default.replication.factor": 3,
        "min.insync.replicas": 2,
        "offsets.topic.replication.factor": 3,
    }
    options = [f"-Djdk.net.hosts.file={hosts}"]
    return Broker(folder / f"node-{number}", port, properties=properties, java_options=options)
