"""One engine's parts, each on a worker.

So that a lost worker can be filled again, the driver keeps the parts' last snapshot and every change since,
in temporary files. A part is deterministic, so repeating the changes gives back the very same part.
"""

import itertools
import logging
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, Concatenate

from motifwatch.core.arrays import Records
from motifwatch.core.matching.part_owner import PartOwner
from motifwatch.core.matching.parts import Answer, Arguments, SavedPart, sources_of
from motifwatch.core.spooling import blocks_of, spooled
from motifwatch.errors import MotifwatchError
from motifwatch.stream.ray_cluster.crew import Crew, WorkerLostError, request
from motifwatch.stream.ray_cluster.worker import Worker, layout_of

log = logging.getLogger(__name__)

LEAST_LOG_BYTES = 2**27
"""A new snapshot is taken at each checkpoint, and when the log exceeds both this and the last one's size."""
_MOST_LOSSES = 3  # of one worker, within one call
_PIECE_BYTES = 2**19
"""Ray frees answers late and in batches, and the pages of its store that they lay in stay with the driver."""
_engine_numbers = itertools.count()


class RemoteParts:
    """See `Parts`."""

    rows_at_once = 4096  # the matches come back through Ray's store, as the pieces do

    def __init__(self, crew: Crew, rules: Records) -> None:
        self.count = len(crew.seats)
        self._crew, self._rules, self._engine = crew, rules, next(_engine_numbers)
        self._saved: Sequence[SavedPart] = []
        self._log_limit = LEAST_LOG_BYTES
        with _using_disk():
            self._changes = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, _drop, crew, self._engine, self._changes).atexit = False

    def change(
        self,
        method: Callable[Concatenate[PartOwner, Arguments], Answer],
        *args: Arguments.args,
        **_: Arguments.kwargs,
    ) -> list[Answer]:
        if self._changes.tell() > self._log_limit:
            self.snapshot()
        asked = request(Worker.call, self._engine, method, args)
        answers = self._answers(dict.fromkeys(range(self.count), self._crew.shared(asked)))
        with _using_disk():
            pickle.dump(asked, self._changes)
        return answers

    def ask(self, method: Callable[..., Answer], arguments: Mapping[int, tuple[object, ...]]) -> list[Answer]:
        return self._answers(
            {n: request(Worker.call, self._engine, method, own) for n, own in arguments.items()}
        )

    def snapshot(self) -> list[dict[str, Records]]:
        """Its large arrays are spooled, so it takes the driver next to no memory."""
        saved = [self._surviving_losses(number, partial(self._fetch, number)) for number in range(self.count)]
        self._start_from(saved)
        return saved

    def restore(self, saved: Sequence[SavedPart]) -> None:
        self._start_from(saved)
        for seat in self._crew.seats:
            seat.engines.discard(self._engine)

    def _start_from(self, saved: Sequence[SavedPart]) -> None:
        self._saved = saved
        self._log_limit = max(LEAST_LOG_BYTES, sum(array.nbytes for part in saved for array in part.values()))
        self._changes.seek(0)
        self._changes.truncate()

    def _answers(self, requests: Mapping[int, object]) -> list[Any]:
        """The workers that hold their parts work side by side."""
        crew = self._crew
        pending = {
            n: crew.send(n, asked) for n, asked in requests.items() if self._engine in crew.seats[n].engines
        }

        def answer(number: int) -> Any:
            return crew.receive(pending.pop(number, None) or crew.send(number, requests[number]))

        return [self._surviving_losses(number, partial(answer, number)) for number in requests]

    def _surviving_losses(self, number: int, work: Callable[[], Answer]) -> Answer:
        for losses in range(_MOST_LOSSES):
            try:
                if self._engine not in self._crew.seats[number].engines:
                    self._fill(number)
                    if losses:
                        log.info("a new Ray worker has taken the place of a lost one")
                return work()
            except WorkerLostError as error:
                self._crew.replace(number, str(error))
        raise MotifwatchError(
            f"--ray: a worker was lost {_MOST_LOSSES} times in a row; check its node's memory"
        )

    def _fill(self, number: int) -> None:
        call = partial(self._crew.call, number)
        call(Worker.create, self._engine, self._rules, number, self.count)
        for part in sources_of(number, self.count, self._saved):
            call(Worker.expect, layout_of(part))
            for name, array in part.items():
                for block, data in enumerate(blocks_of(array)):
                    call(Worker.write_block, name, block, bytes(data))
        if self._saved:
            call(Worker.restore, self._engine)
        end = self._changes.tell()
        self._changes.seek(0)
        try:
            while self._changes.tell() < end:
                self._crew.receive(self._crew.send(number, pickle.load(self._changes)))
        finally:
            self._changes.seek(end)
        self._crew.seats[number].engines.add(self._engine)

    def _fetch(self, number: int) -> dict[str, Records]:
        call = partial(self._crew.call, number)
        with _using_disk():
            arrays = {
                name: spooled(*described) for name, described in call(Worker.layout, self._engine).items()
            }
        for name, array in arrays.items():
            fetched = 0
            for block in blocks_of(array):
                for start in range(0, len(block), _PIECE_BYTES):
                    piece = block[start : start + _PIECE_BYTES]
                    piece[:] = call(Worker.read, self._engine, name, fetched, fetched + len(piece))
                    fetched += len(piece)
        return arrays


def _drop(crew: Crew, engine: int, changes: IO[bytes]) -> None:
    changes.close()
    for number, seat in enumerate(crew.seats):
        if engine in seat.engines:
            crew.send(number, request(Worker.drop, engine))


@contextmanager
def _using_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MotifwatchError(
            f"--ray: cannot keep a copy of the workers' state in a temporary file: {error.strerror}; "
            "set TMPDIR to a folder with more room"
        ) from None
