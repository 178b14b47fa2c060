"""Boxes and curves in the plane. A point is a complex number, x + yj, with y growing downward."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

Curve = list[complex]


class Box(NamedTuple):
    centre: complex
    width: float
    height: float

    @property
    def left(self) -> float:
        return self.centre.real - self.width / 2

    @property
    def top(self) -> float:
        return self.centre.imag - self.height / 2

    def grown(self, margin: float) -> "Box":
        return Box(self.centre, self.width + 2 * margin, self.height + 2 * margin)

    def holds(self, point: complex) -> bool:
        return self.overlaps(Box(point, 0, 0))

    def overlaps(self, other: "Box") -> bool:
        apart = 2 * (other.centre - self.centre)
        return abs(apart.real) < self.width + other.width and abs(apart.imag) < self.height + other.height


class Layout(NamedTuple):
    boxes: list[Box]
    curves: dict[tuple[int, int], Curve]
    """For each arrow, from the edge of its payer's box to the edge of its payee's."""

    def bounds(self, more: Iterable[Box] = ()) -> Box:
        boxes = [*self.boxes, *more, *(Box(point, 0, 0) for curve in self.curves.values() for point in curve)]
        left, top = min(box.left for box in boxes), min(box.top for box in boxes)
        width = max(box.left + box.width for box in boxes) - left
        height = max(box.top + box.height for box in boxes) - top
        return Box(complex(left + width / 2, top + height / 2), width, height)


def bezier(start: complex, first: complex, second: complex, end: complex, steps: int) -> Curve:
    return [
        (1 - t) ** 3 * start + 3 * (1 - t) * t * ((1 - t) * first + t * second) + t**3 * end
        for t in (step / steps for step in range(steps + 1))
    ]


def points_at(curve: Curve, shares: Iterable[float]) -> Curve:
    """The points that lie these shares of the curve's length from its start."""
    distances = list(accumulate((abs(end - start) for start, end in pairwise(curve)), initial=0.0))
    points = []
    for share in shares:
        wanted = share * distances[-1]
        last = min(bisect_right(distances, wanted), len(curve) - 1) - 1
        points.append(curve[last] + direction(curve[last], curve[last + 1]) * (wanted - distances[last]))
    return points


def direction(start: complex, end: complex) -> complex:
    return (end - start) / abs(end - start) if start != end else 1
