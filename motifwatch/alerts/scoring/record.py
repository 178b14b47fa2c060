"""The stream's own record: how often it has produced which entries."""

import math

import msgspec

from motifwatch.alerts import tuning

_BINS_PER_POINT = 8
_BINS = 8 * _BINS_PER_POINT


class StreamRecord(msgspec.Struct):
    novelty: float = tuning.USUAL_NOVELTY
    """The share of the window's payments that are unusual flows."""
    entries: dict[str, list[float]] = {}
    """By class: how many entries chance alone would have given each number of points. They fade with age."""
    faded_at: int | None = None

    def fade(self, now_us: int, horizon_us: int) -> None:
        if self.faded_at is None:
            self.faded_at = now_us
        if now_us > self.faded_at + horizon_us // 4:
            fading = math.exp((self.faded_at - now_us) / max(horizon_us, 1))
            self.entries = {name: [count * fading for count in bins] for name, bins in self.entries.items()}
            self.faded_at = now_us

    def count(self, name: str, points: float, change: int) -> None:
        bins = self.entries.setdefault(name, [0.0] * _BINS)
        bins[_bin_of(points)] = max(0.0, bins[_bin_of(points)] + change)

    def believed(self, name: str, points: float, flows: float) -> float:
        """An entry's points by chance, held down by how many of the stream's `flows` really gave as many."""
        alike = max(0.0, sum(self.entries[name][_bin_of(points) :]) - tuning.UNCOUNTED_ENTRIES)
        share = (alike + tuning.PRIOR_FLOWS * 10**-points) / (flows + tuning.PRIOR_FLOWS)
        return points * min(1.0, -tuning.RECORD_SLACK * math.log10(share) / min(points, tuning.RARE_POINTS))


def _bin_of(points: float) -> int:
    return max(0, min(int(points * _BINS_PER_POINT), _BINS - 1))
