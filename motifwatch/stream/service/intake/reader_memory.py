"""What the reader carries from step to step, and how a restart gets it back."""

from collections.abc import Callable, Mapping

import numpy as np

from motifwatch.core.arrays import Records
from motifwatch.stream.buffer import ReorderBuffer
from motifwatch.stream.detailed_edges import NO_EDGES, DetailedEdges
from motifwatch.stream.formats.settings import RULES
from motifwatch.stream.reconciling.reconciler import Reconciler, Remembered
from motifwatch.stream.service.steps import WITHDRAWN, Place, Step, Work


class ReaderMemory:
    def __init__(self, input_rules: int = RULES) -> None:
        self.place = Place(input_rules=input_rules)
        self.reconciler = Reconciler()
        self.buffer = ReorderBuffer()
        self.refed: set[int] = set()
        """The identities of the dead letters that have been taken after all."""

    def restore(self, place: Place, arrays: Mapping[str, Records]) -> None:
        self.place = place
        self.buffer.add(DetailedEdges.from_arrays(arrays, "buffer/"))
        self.reconciler.remember(Remembered.from_arrays(arrays))
        self.refed = set(arrays["refed"].tolist()) if "refed" in arrays else set()

    def replay(self, step: Step, arrays: Mapping[str, Records]) -> Work:
        """Repeat a step from the journal."""
        admitted = DetailedEdges.from_arrays(arrays)
        taken_back = self.buffer.withdraw(DetailedEdges.from_arrays(arrays, WITHDRAWN).edges)
        self.buffer.add(admitted)
        self.reconciler.remember(Remembered.from_arrays(arrays))
        self.place = step.place = self.place.with_changes(step.place)
        self.refed.update(step.refed)
        work = self.work(step, admitted, self.buffer.release(step.release_before_us))
        work.taken_back = taken_back
        return work

    def work(
        self, step: Step | None = None, admitted: DetailedEdges = NO_EDGES, released: DetailedEdges = NO_EDGES
    ) -> Work:
        """Without a step, one that changes nothing."""
        step = step or Step(place=self.place)
        buffered = len(self.buffer) + step.place.order.doubtful()
        return Work(step=step, admitted=admitted, released=released, buffered=buffered)

    def frozen(self) -> Callable[[], dict[str, Records]]:
        """The arrays for a checkpoint, as of now. Another thread may do the work of making them."""
        runs, refed = self.buffer.runs(), np.fromiter(self.refed, np.int64, len(self.refed))
        remembered = self.reconciler.snapshot()
        return lambda: (
            DetailedEdges.concat(runs).to_arrays("buffer/") | remembered.to_arrays() | {"refed": refed}
        )
