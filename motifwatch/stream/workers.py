"""The engine's window scans, spread over a Ray cluster by component.

Whatever a worker fails to deliver the engine does itself, so losing one costs time and changes no alert.
"""

import hashlib
import logging
import os
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from motifwatch.alerts.engine import Engine
from motifwatch.core.clustering import scans
from motifwatch.errors import InputError, MotifwatchError

log = logging.getLogger(__name__)

MOST_WORKERS = 16
_CONNECT_S = 10.0
_START_S = 300.0  # a worker's first start compiles the kernels
_ANSWER_S = 120.0
_RETRY_S = 10.0


class Worker:
    """The Ray actor."""

    def prepare(self) -> str:
        scans.compile_kernels()
        return _source_digest()

    def apply(self, function: Callable[[Any], Any], job: Any) -> Any:
        return function(job)


@dataclass(eq=False)
class _Seat:
    actor: Any
    prepared: Any
    hired_at: float
    is_ready: bool = False
    is_replacement: bool = False


class Workers:
    """One worker per CPU of the cluster. Use from one thread at a time."""

    def __init__(self, ray: Any) -> None:
        self._ray = ray
        self._actor_class = ray.remote(num_cpus=1, scheduling_strategy="SPREAD")(Worker)
        self._digest = _source_digest()
        wanted = min(int(ray.cluster_resources().get("CPU", 0)), MOST_WORKERS)
        self._seats = [self._hire() for _ in range(wanted)]
        self._await_first()

    def __call__(self, engine: Engine) -> Engine:
        """From now on the workers serve this engine, and no other."""
        engine.scanner.spread = self._map
        return engine

    def _hire(self) -> _Seat:
        actor = self._actor_class.remote()
        return _Seat(actor, actor.prepare.remote(), time.monotonic())

    def _await_first(self) -> None:
        preparing = [seat.prepared for seat in self._seats]
        first, _ = self._ray.wait(preparing, timeout=_START_S) if preparing else ([], [])
        if not first:
            raise MotifwatchError("--ray: the cluster has no free CPU for a worker; add a node or free one")
        done, _ = self._ray.wait(preparing, num_returns=len(preparing), timeout=_CONNECT_S)
        try:
            digests = self._ray.get(done)
        except self._ray.exceptions.RayError as error:
            cause = str(error).strip().splitlines()[-1]
            raise MotifwatchError(
                f"--ray: a worker did not start ({cause}); install motifwatch on every node"
            ) from None
        if set(digests) != {self._digest}:
            raise MotifwatchError(
                "--ray: a node has another version of motifwatch; install this one on every node"
            )

    def ready(self) -> list[_Seat]:
        for place, seat in enumerate(self._seats):
            if not seat.is_ready and self._ray.wait([seat.prepared], timeout=0)[0]:
                try:
                    seat.is_ready = self._ray.get(seat.prepared) == self._digest
                except self._ray.exceptions.RayError:
                    seat.is_ready = False
                if seat.is_ready and seat.is_replacement:
                    log.info("a new Ray worker has taken the place of a lost one")
                if not seat.is_ready and time.monotonic() - seat.hired_at > _RETRY_S:
                    self._replace(place, "it did not start, or has another version of motifwatch")
        return [seat for seat in self._seats if seat.is_ready]

    def _replace(self, place: int, cause: str) -> None:
        log.warning("a Ray worker was lost (%s); its work is done here until another takes its place", cause)
        self._ray.kill(self._seats[place].actor)
        self._seats[place] = self._hire()
        self._seats[place].is_replacement = True

    def _answer(self, seat: _Seat, call: Any) -> Any:
        """None if the worker has been lost."""
        if seat in self._seats:
            try:
                return self._ray.get(call, timeout=_ANSWER_S)
            except self._ray.exceptions.RayError as error:
                self._replace(self._seats.index(seat), type(error).__name__)
        return None

    def _map(self, function: Callable[[Any], Any], jobs: list[Any]) -> Iterator[Any]:
        seats = self.ready()
        if len(jobs) < 2 or not seats:
            yield from map(function, jobs)
            return
        hands = [seats[number % len(seats)] for number in range(len(jobs))]
        calls = [seat.actor.apply.remote(function, job) for seat, job in zip(hands, jobs, strict=True)]
        for seat, call, job in zip(hands, calls, jobs, strict=True):
            answer = self._answer(seat, call)
            yield function(job) if answer is None else answer


@contextmanager
def ray_workers(address: str | None) -> Iterator[Callable[[Engine], Engine]]:
    """Yields what attaches an engine to the cluster at `address`, or leaves it alone if there is none."""
    if address is None:
        yield lambda engine: engine
        return
    _check_reachable(address)
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    try:
        import ray
    except ImportError:
        raise InputError("--ray needs Ray; install motifwatch with its `ray` extra") from None
    # Even without `log_to_driver`, Ray would report a dead worker on standard output, among the alerts.
    ray._private.worker._worker_logs_enabled = False
    on_termination = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise MotifwatchError(
            f"--ray: cannot join the cluster at {address} from this machine: {error}"
        ) from None
    try:
        signal.signal(signal.SIGTERM, on_termination)  # Ray has put its own handler there
        yield Workers(ray)
    finally:
        ray.shutdown()


def _check_reachable(address: str) -> None:
    """Given anything but a live address, Ray would start a cluster of its own, or retry for many minutes."""
    host, _, port = address.rpartition(":")
    if (
        not host
        or "/" in host
        or not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 2**16)
    ):
        raise InputError(f"--ray: {address!r} is not HOST:PORT; give the address of the cluster's head")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S).close()
    except (OSError, UnicodeError) as error:
        raise MotifwatchError(
            f"--ray: nothing answers at {address} ({error}); start the cluster first"
        ) from None


def _source_digest() -> str:
    """Of the code that workers run. Slots and records mean the same only to the same code."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted([*package.glob("core/**/*.py"), *package.glob("alerts/**/*.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()
