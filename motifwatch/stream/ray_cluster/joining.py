"""Joining a Ray cluster."""

import logging
import os
import signal
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

from motifwatch.core.matching.parts import Host, LocalParts
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.ray_cluster.crew import Crew
from motifwatch.stream.ray_cluster.remote_parts import RemoteParts

_CONNECT_S = 10.0


@contextmanager
def host_at(address: str | None) -> Iterator[Host]:
    """For the parts of engines: the cluster at `address`, or this process if there is none."""
    if address is None:
        yield LocalParts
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
        with closing(Crew(ray)) as crew:
            yield partial(RemoteParts, crew)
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
