"""Which partitions the watermark waits for. This is the only use of the wall clock's passing in the order."""

from collections.abc import Collection, Mapping

from motifwatch.stream.sources import PartitionStatus

_LONGEST_TICK_S = 0.5


class Idleness:
    """A partition is idle once it has been known to have nothing to read for `after_s`.

    One with a backlog, or whose backlog is unknown, never is.
    """

    def __init__(self, after_s: float) -> None:
        self._after_s = after_s
        self._silent_s: dict[str, float] = {}

    def awaited(
        self, status: Mapping[str, PartitionStatus], heard: Collection[str], elapsed_s: float
    ) -> dict[str, bool]:
        """The partitions that are not idle, and whether each has a backlog. `heard` have just given edges."""
        # When a quiet stream wakes, its partitions do not all wake at the same moment.
        was_quiet = all(silent_s >= self._after_s for silent_s in self._silent_s.values())
        if was_quiet and (heard or any(each.backlog != 0 for each in status.values())):
            self._silent_s = {}
        # Time in which this process did not look, being stalled or suspended, is no evidence of silence.
        elapsed_s = min(elapsed_s, _LONGEST_TICK_S)
        self._silent_s = {
            name: 0.0 if name in heard or each.backlog != 0 else self._silent_s.get(name, 0.0) + elapsed_s
            for name, each in status.items()
        }
        return {
            name: each.backlog != 0
            for name, each in status.items()
            if each.backlog != 0 or self._silent_s[name] < self._after_s
        }
