"""The layout of a chain: it winds down the page in rows, with what is peeled off below each account."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from motifwatch.console.drawing.geometry import Box, Curve, Layout, bezier

Pair = tuple[int, int]

_PER_ROW = 4
_ROW_WIDTH = 1080
_ROW_HEIGHT = 110
_SIDE_DROP = 125
_TURN = 75
_CLEARANCE = 3
_SAMPLES = 40


def chain_layout(sizes: Sequence[tuple[float, float]], arrows: Mapping[Pair, float]) -> Layout | None:
    """None unless the nodes are one path, too long for a row, with at most one more beside each on it."""
    if not (found := _path_and_sides(len(sizes), arrows)) or len(found[0]) <= _PER_ROW:
        return None
    path, sides = found
    spacing = (_ROW_WIDTH - max(width for width, _ in sizes)) / (_PER_ROW - 1)
    centres, top = {}, 0
    for row, start in enumerate(range(0, len(path), _PER_ROW)):
        nodes = path[start : start + _PER_ROW]
        for place, node in enumerate(nodes):
            centres[node] = complex(spacing * (_PER_ROW - 1 - place if row % 2 else place), top)
            if node in sides:
                centres[sides[node]] = centres[node] + _SIDE_DROP * 1j
        top += _ROW_HEIGHT + _SIDE_DROP * any(node in sides for node in nodes)
    boxes = [Box(centres[node], *size) for node, size in enumerate(sizes)]
    curves = {(src, dst): _straight(boxes[src], boxes[dst]) for src, dst in arrows}
    for row, (src, dst) in enumerate(list(pairwise(path))[_PER_ROW - 1 :: _PER_ROW]):
        outward = -1 if row % 2 else 1
        tail, tip = (box.centre + outward * (box.width / 2 + _CLEARANCE) for box in (boxes[src], boxes[dst]))
        curves[src, dst] = bezier(tail, tail + outward * _TURN, tip + outward * _TURN, tip, _SAMPLES)
    return Layout(boxes, curves)


def _path_and_sides(count: int, arrows: Mapping[Pair, float]) -> tuple[list[int], dict[int, int]] | None:
    """The longest path, and of equals the heaviest; and for a node on it, the one beside it."""
    payees = defaultdict(list)
    for src, dst in arrows:
        payees[src].append(dst)
    if len(arrows) != count - 1:
        return None
    paths = [[node] for node in range(count)]
    for path in paths:
        paths += [[*path, node] for node in payees[path[-1]] if node not in path]
    path = max(paths, key=lambda path: (len(path), sum(arrows[hop] for hop in pairwise(path))))
    sides = {}
    for ends in arrows.keys() - set(pairwise(path)):
        on, off = sorted(ends, key=lambda node: node not in path)
        if on not in path or off in path:
            return None
        sides[on] = off
    return (path, sides) if len(path) + len(set(sides.values())) == count else None


def _straight(one: Box, other: Box) -> Curve:
    apart = other.centre - one.centre
    sizes = (one.width, other.width) if apart.real else (one.height, other.height)
    tail, tip = (apart / abs(apart) * (size / 2 + _CLEARANCE) for size in sizes)
    start, end = one.centre + tail, other.centre - tip
    return [start + (end - start) * step / _SAMPLES for step in range(_SAMPLES + 1)]
