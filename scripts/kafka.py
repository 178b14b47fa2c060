"""Apache Kafka as a single node on loopback, to try motifwatch and to test it. Needs Java 17 and Maven.

python scripts/kafka.py [--port 9092] [--data DIR]    run until Ctrl-C
python scripts/kafka.py fetch                         only download the jars
"""

import argparse
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

VERSION = "4.1.2"

_POM = f"""<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>motifwatch</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
_QUICK_JVM = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "broker.heartbeat.interval.ms": 500,
    "log.cleaner.dedupe.buffer.size": 2**21,
    "num.network.threads": 1,
    "num.io.threads": 2,
}
_CLUSTER_ID = "bW90aWZ3YXRjaC1sb2NhbA"
_PATIENCE_S = 180


class BrokerError(Exception):
    pass


def fetch_jars() -> Path:
    """The folder of Kafka's jars in the user's cache. Maven fills it the first time."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "motifwatch-kafka"
    jars = cache / VERSION
    if jars.is_dir():
        return jars
    maven = _program("mvn")
    print(f"Fetching Apache Kafka {VERSION} into {jars}", file=sys.stderr)
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as project:
        Path(project, "pom.xml").write_text(_POM)
        goal = ["dependency:copy-dependencies", "-DoutputDirectory=jars", "-DincludeScope=runtime"]
        _run([maven, "--batch-mode", "--quiet", *goal], Path(project))
        try:
            Path(project, "jars").rename(jars)
        except OSError:
            if not jars.is_dir():  # or another process was quicker
                raise
    return jars


class Broker:
    """One node in KRaft mode, alone unless `properties` say otherwise.

    It keeps its data in `folder`, so it can be stopped and started again.
    `listeners` adds to the plaintext one, as name: (protocol, port).
    """

    def __init__(
        self,
        folder: Path,
        port: int,
        *,
        listeners: Mapping[str, tuple[str, int]] = {},
        properties: Mapping[str, object] = {},
        format_options: Sequence[str] = (),
        java_options: Sequence[str] = (),
    ) -> None:
        self.servers = f"127.0.0.1:{port}"
        self._folder = folder.resolve()
        self._listeners = {"PLAINTEXT": ("PLAINTEXT", port), **listeners}
        self._properties = properties
        self._format_options = format_options
        self._java = [_program("java"), *_QUICK_JVM, *java_options, "-cp", str(fetch_jars() / "*")]
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Returns when the broker serves requests."""
        self._folder.mkdir(parents=True, exist_ok=True)
        properties = str(self._write_properties())
        if not (self._folder / "data" / "meta.properties").exists():
            storage = ["kafka.tools.StorageTool", "format", "--cluster-id", _CLUSTER_ID]
            _run([*self._java, *storage, "--config", properties, *self._format_options], self._folder)
        log = self._folder / "broker.log"
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                [*self._java, "kafka.Kafka", properties], stdout=output, stderr=output, cwd=self._folder
            )
        deadline = time.monotonic() + _PATIENCE_S
        while "Kafka Server started" not in (text := log.read_text(errors="replace")):
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                errors = [line for line in text.splitlines() if " ERROR " in line or "Exception" in line]
                raise BrokerError("\n".join(["Kafka did not start:", *errors[-6:]]))
            time.sleep(0.1)

    def wait(self) -> None:
        if self._process:
            self._process.wait()

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(_PATIENCE_S)
            finally:
                self.kill()

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _write_properties(self) -> Path:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            controller_port = probe.getsockname()[1]
        listeners = {**self._listeners, "CONTROLLER": ("PLAINTEXT", controller_port)}
        properties = {
            **_SINGLE_NODE,
            "log.dirs": (self._folder / "data").as_posix(),
            "controller.quorum.voters": f"1@127.0.0.1:{controller_port}",
            "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, (_, port) in listeners.items()),
            "listener.security.protocol.map": ",".join(
                f"{name}:{protocol}" for name, (protocol, _) in listeners.items()
            ),
            **self._properties,
        }
        path = self._folder / "server.properties"
        path.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        return path


def _program(name: str) -> str:
    path = shutil.which(name)
    if not path:
        raise BrokerError(f"{name} is not installed; Kafka needs Java 17 or later, and Maven to fetch it")
    return path


def _run(command: list[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise BrokerError(f"{Path(command[0]).name} failed:\n{done.stdout}{done.stderr}")


def _serve(folder: Path, port: int) -> None:
    broker = Broker(folder, port)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        broker.start()
        print(f"Kafka {VERSION} is listening on {broker.servers}. Ctrl-C stops it.", flush=True)
        broker.wait()
        raise BrokerError("Kafka has stopped by itself; run with --data DIR to keep its log")
    except KeyboardInterrupt:
        pass
    finally:
        broker.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", nargs="?", choices=("run", "fetch"), default="run")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, help="keep the topics here; default: a temporary folder")
    arguments = parser.parse_args()
    try:
        if arguments.action == "fetch":
            print(fetch_jars())
        else:
            with tempfile.TemporaryDirectory(prefix="motifwatch-kafka-") as scratch:
                _serve(arguments.data or Path(scratch), arguments.port)
    except BrokerError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
