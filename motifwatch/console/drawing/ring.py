"""The layout of a loop: its accounts clockwise on an ellipse, and a few others beside it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise, product

from motifwatch.console.drawing.geometry import Box, Curve, Layout, bezier

Pair = tuple[int, int]

_SEARCH_STEPS = 20_000
_LONGEST_RING = 16
_MOST_OTHERS = 6
_ROOMY_RING = 10
"""From this length on, the other nodes sit inside the ring."""
_SAMPLES = 100
_CLEARANCE = 4


def ring_layout(sizes: Sequence[tuple[float, float]], arrows: Mapping[Pair, float]) -> Layout | None:
    """None unless one cycle holds most of the nodes. Each arrow has a weight from 0 to 1."""
    cycle = _heaviest_cycle(len(sizes), arrows)
    others = [node for node in range(len(sizes)) if node not in cycle]
    if not 2 <= len(cycle) <= _LONGEST_RING or len(others) > min(len(cycle) - 1, _MOST_OTHERS):
        return None

    width = max(width for width, _ in sizes)
    # The widest gap, at the top, is to hold a label.
    radius_x = min(max((width + 170) / math.sin(math.tau / max(len(cycle), 4)), 310), 10 * len(cycle) + 400)
    radius_y = 80 if len(cycle) == 2 else max(150, 22 * len(cycle))
    track = _ellipse(radius_x, radius_y, len(cycle) * _SAMPLES, from_left=len(cycle) == 2)
    centres = {node: track[place * _SAMPLES] for place, node in enumerate(cycle)}
    if len(cycle) >= _ROOMY_RING:
        places = _ellipse(radius_x - width - 100, radius_y - 115, 8, from_left=False)
    else:
        places = _ellipse(radius_x + width + 150, radius_y + 140, 12, from_left=False)
    centres |= _seat(others, places[:-1], centres, arrows)
    boxes = [Box(centres[node], *size) for node, size in enumerate(sizes)]

    arcs = {
        hop: track[place * _SAMPLES : (place + 1) * _SAMPLES + 1] for place, hop in enumerate(_hops(cycle))
    }
    curves = {}
    for src, dst in arrows:
        curve = arcs.get((src, dst)) or _chord(boxes, src, dst, two_way=(dst, src) in arrows)
        ends = boxes[src].grown(_CLEARANCE), boxes[dst].grown(_CLEARANCE)
        curves[src, dst] = [point for point in curve if not any(end.holds(point) for end in ends)]
    crowded = any(one.grown(12).overlaps(other) for one, other in combinations(boxes, 2))
    return None if crowded or any(len(curve) < 2 for curve in curves.values()) else Layout(boxes, curves)


def _heaviest_cycle(count: int, arrows: Mapping[Pair, float]) -> list[int]:
    """The heaviest that a bounded search finds, starting at its lowest node, which is the earliest."""
    payees = [[dst for src, dst in arrows if src == node] for node in range(count)]
    paths = [[node] for node in reversed(range(count))]
    cycles: list[list[int]] = []
    for _ in range(_SEARCH_STEPS):
        if not paths:
            break
        path = paths.pop()
        if path[0] in payees[path[-1]]:
            cycles.append(path)
        paths += [[*path, node] for node in payees[path[-1]][::-1] if node > path[0] and node not in path]
    return max(cycles, key=lambda cycle: sum(0.5 + arrows[hop] for hop in _hops(cycle)), default=[])


def _hops(cycle: list[int]) -> Iterable[Pair]:
    return pairwise([*cycle, cycle[0]])


def _seat(
    nodes: list[int], places: Curve, seated: dict[int, complex], arrows: Iterable[Pair]
) -> dict[int, complex]:
    """Give each node a place, swapping places for as long as that shortens the arrows."""

    def cost(order: Curve) -> float:
        centres = seated | dict(zip(nodes, order, strict=False))
        return sum(abs(centres[src] - centres[dst]) ** 2 for src, dst in arrows)

    while True:
        swaps = [places]
        for one, other in product(range(len(nodes)), range(len(places))):
            swaps.append(places.copy())
            swaps[-1][one], swaps[-1][other] = places[other], places[one]
        best = min(swaps, key=cost)
        if best is places:
            return dict(zip(nodes, places, strict=False))
        places = best


def _ellipse(radius_x: float, radius_y: float, steps: int, *, from_left: bool) -> Curve:
    """Clockwise from the top or the left, and back. Points lie furthest apart where wide boxes need it."""
    angles = [math.tau * (step / steps - (0.5 if from_left else 0.25)) for step in range(steps + 1)]
    return [complex(radius_x * math.cos(angle), radius_y * math.sin(angle)) for angle in angles]


def _chord(boxes: list[Box], src: int, dst: int, *, two_way: bool) -> Curve:
    """The least bent line that misses the other boxes. It bends right first, so two ways never coincide."""
    start, end = boxes[src].centre, boxes[dst].centre
    others = [box.grown(10) for node, box in enumerate(boxes) if node not in (src, dst)]
    third = (end - start) / 3
    candidates = [
        bezier(start, start + third * (1 + bend * 1j), end - third * (1 - bend * 1j), end, _SAMPLES)
        for bend in ((0.45, 0.8, 1.2) if two_way else (0, 0.4, -0.4, 0.8, -0.8))
    ]
    return min(candidates, key=lambda curve: sum(box.holds(point) for box in others for point in curve[::4]))
