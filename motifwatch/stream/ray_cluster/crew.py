"""The workers of a cluster, one for each of its CPUs, and the replacing of those that are lost."""

import logging
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from motifwatch.errors import MotifwatchError
from motifwatch.stream.ray_cluster.worker import Worker, source_digest

log = logging.getLogger(__name__)

MOST_WORKERS = 16
_INLINE_BYTES = 100_000  # Ray sends an argument up to this size with the call itself
_START_S = 120.0
_ANSWER_S = 600.0  # a node's first call compiles the kernels


class WorkerLostError(Exception):
    pass


@dataclass
class Seat:
    actor: Any
    engines: set[int] = field(default_factory=set)
    """Those whose part the actor holds."""


def request(method: Callable[..., object], *arguments: object) -> bytes:
    """For one of `Worker`'s methods."""
    return pickle.dumps((method, arguments))


class Crew:
    """Use it from one thread at a time."""

    def __init__(self, ray: Any) -> None:
        self._ray, self._actor_class = ray, ray.remote(scheduling_strategy="SPREAD")(Worker)
        wanted = min(int(ray.cluster_resources().get("CPU", 0)), MOST_WORKERS)
        hired = [self._actor_class.options(num_cpus=1).remote() for _ in range(wanted)]
        asked = [actor.answer.remote(request(Worker.version)) for actor in hired]
        if asked and ray.wait(asked, timeout=_START_S)[0]:
            ray.wait(asked, num_returns=len(asked), timeout=_START_S / 4)
        self.seats = []
        for actor, version in zip(hired, asked, strict=True):
            if ray.wait([version], timeout=0)[0]:
                self._check_version(version)
                self.seats.append(Seat(actor))
            else:
                ray.kill(actor)  # its CPU is taken
        if not self.seats:
            raise MotifwatchError("--ray: the cluster has no free CPU for a worker; add a node or free one")

    def close(self) -> None:
        """Before Ray is shut down: any later call to a worker would have it start a cluster of its own."""
        self.seats = []

    def shared(self, asked: bytes) -> object:
        """A request to `send` to several workers. Ray would otherwise store a large one once for each."""
        return self._ray.put(asked) if len(asked) > _INLINE_BYTES else asked

    def send(self, number: int, asked: object) -> Any:
        """Returns what `receive` takes."""
        return self.seats[number].actor.answer.remote(asked)

    def receive(self, pending: Any) -> Any:
        """Raises `WorkerLostError`, or the `MotifwatchError` that the method raised."""
        try:
            answer = self._ray.get(pending, timeout=_ANSWER_S)
        except self._ray.exceptions.RayTaskError as error:
            raise MotifwatchError(f"--ray: a worker failed: {error.cause!r}") from None
        except self._ray.exceptions.RayError as error:
            raise WorkerLostError(type(error).__name__) from None
        if isinstance(answer, bytes):
            answer = pickle.loads(answer)
        if isinstance(answer, MotifwatchError):
            raise answer
        return answer

    def call(self, number: int, method: Callable[..., object], *arguments: object) -> Any:
        return self.receive(self.send(number, request(method, *arguments)))

    def replace(self, number: int, cause: str) -> None:
        """By an empty one. It claims no CPU, so that it finds a place even if a whole node is gone."""
        log.warning("a Ray worker was lost (%s); matching waits until another has been filled", cause)
        self._ray.kill(self.seats[number].actor)
        self.seats[number] = Seat(self._actor_class.options(num_cpus=0).remote())
        self._check_version(self.send(number, request(Worker.version)))

    def _check_version(self, pending: Any) -> None:
        try:
            version = pickle.loads(self._ray.get(pending, timeout=_START_S))
        except self._ray.exceptions.RayError as error:
            cause = str(error).strip().splitlines()[-1]
            raise MotifwatchError(
                f"--ray: a worker did not start ({cause}); install motifwatch on every node"
            ) from None
        if version != source_digest():
            raise MotifwatchError(
                "--ray: a node has another version of motifwatch; install this one on every node"
            )
