"""The layout of a flow: nodes in stages, after Sugiyama, so that money moves one way across the picture.

`along` is the direction of the flow, and `across` lies at right angles to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean

from motifwatch.console.drawing.geometry import Box, Curve, Layout, bezier

Pair = tuple[int, int]

_SWEEPS = 8
_PORT_SPACING = 13
_LABEL_SPACING = 25
_CLEARANCE = 3


@dataclass(eq=False)
class _Place:
    """A node, or a point at which a long arrow crosses a stage."""

    stage: int
    length: float
    breadth: float
    along: float = 0
    across: float = 0
    before: list["_Place"] = field(default_factory=list)
    after: list["_Place"] = field(default_factory=list)


def staged_layout(sizes: Sequence[tuple[float, float]], arrows: Sequence[Pair], *, downward: bool) -> Layout:
    stage_of = _assign_stages(len(sizes), arrows)
    nodes = [
        _Place(stage, *(size[::-1] if downward else size))
        for stage, size in zip(stage_of, sizes, strict=True)
    ]
    chains = {(src, dst): _chain(nodes[src], nodes[dst], 70 if downward else 12) for src, dst in arrows}
    stages: list[list[_Place]] = [[] for _ in range(max(stage_of) + 1)]
    for place in [*nodes, *(place for chain in chains.values() for place in chain[1:-1])]:
        stages[place.stage].append(place)
        ports = max(len(place.before), len(place.after))
        if ports > 1:
            # The first few arrows get room for a label each.
            place.breadth = max(place.breadth, _LABEL_SPACING * min(ports, 4), _PORT_SPACING * ports)
    _arrange(stages, spacing=16)
    _space_out(stages, gap=110 if downward else {2: 360, 3: 310}.get(len(stages), 200))

    def turned(point: complex) -> complex:
        return complex(point.imag, point.real) if downward else point

    curves = {}
    for (src, dst), chain in chains.items():
        returns = stage_of[src] > stage_of[dst]
        lane = 0 if (dst, src) not in chains or len(chain) > 2 else 1 if returns else -1
        curve = [turned(point) for point in _route(chain, stages, lane)]
        curves[src, dst] = curve[::-1] if returns else curve
    boxes = []
    for node in nodes:
        size = turned(complex(node.length, node.breadth))
        boxes.append(Box(turned(complex(node.along, node.across)), size.real, size.imag))
    return Layout(boxes, curves)


def _assign_stages(count: int, arrows: Sequence[Pair]) -> list[int]:
    """Longest paths. Arrows come in time order, and one that would close a cycle is drawn as a return."""
    reaches = [{node} for node in range(count)]
    forward = []
    for src, dst in arrows:
        if src in reaches[dst]:
            src, dst = dst, src
        forward.append((src, dst))
        for reached in reaches:
            if src in reached:
                reached |= reaches[dst]
    flow_order = sorted(range(count), key=lambda node: -len(reaches[node]))
    stages = [0] * count
    for node in flow_order:
        stages[node] = max((stages[src] + 1 for src, dst in forward if dst == node), default=0)
    for node in reversed(flow_order):
        next_stages = [stages[dst] for src, dst in forward if src == node]
        if len(next_stages) > sum(dst == node for _, dst in forward):
            stages[node] = min(next_stages) - 1
    used = sorted(set(stages))
    return [used.index(stage) for stage in stages]


def _chain(one: _Place, other: _Place, breadth: float) -> list[_Place]:
    first, last = sorted((one, other), key=lambda place: place.stage)
    chain = [first, *(_Place(stage, 0, breadth) for stage in range(first.stage + 1, last.stage)), last]
    for earlier, later in pairwise(chain):
        earlier.after.append(later)
        later.before.append(earlier)
    return chain


def _arrange(stages: list[list[_Place]], spacing: float) -> None:
    """Sweep to and fro, drawing each place towards the mean of its neighbours, to undo crossings."""
    for stage in stages:
        _pack(stage, spacing)
    for sweep in range(_SWEEPS + 1):
        for stage in stages[:: -1 if sweep % 2 else 1]:
            for place in stage:
                neighbours = place.after if sweep % 2 else place.before
                if sweep >= _SWEEPS - 2:
                    neighbours = place.before + place.after
                place.across = fmean(other.across for other in neighbours or [place])
            stage.sort(key=lambda place: round(place.across, 3))
            _pack(stage, spacing)


def _pack(stage: list[_Place], spacing: float) -> None:
    """Push overlapping places apart: the mean of pushing them all one way and all the other."""
    gaps = [(one.breadth + other.breadth) / 2 + spacing for one, other in pairwise(stage)]
    pushed = [place.across for place in stage]
    pulled = pushed.copy()
    for index, gap in enumerate(gaps):
        pushed[index + 1] = max(pushed[index + 1], pushed[index] + gap)
    for index, gap in reversed(list(enumerate(gaps))):
        pulled[index] = min(pulled[index], pulled[index + 1] - gap)
    for place, high, low in zip(stage, pushed, pulled, strict=True):
        place.across = (high + low) / 2


def _space_out(stages: list[list[_Place]], gap: float) -> None:
    start = 0.0
    for stage in stages:
        length = max(place.length for place in stage)
        for place in stage:
            place.along = start + length / 2
        start += length + gap


def _route(chain: list[_Place], stages: list[list[_Place]], lane: int) -> Curve:
    """Straight through each stage, and in an S across each gap, where no box can be in the way."""

    def port(place: _Place, side: list[_Place], other: _Place) -> float:
        ranks = [rank for rank, found in enumerate(sorted(side, key=lambda p: p.across)) if found is other]
        rank = ranks[-1 if lane > 0 else 0]
        return place.across + ((rank + 0.5) / len(side) - 0.5) * place.breadth

    def reach(place: _Place) -> float:
        return max(other.length for other in stages[place.stage]) / 2 + 12

    curve = []
    for earlier, later in pairwise(chain):
        start = complex(earlier.along + reach(earlier), port(earlier, earlier.after, later))
        end = complex(later.along - reach(later), port(later, later.before, earlier))
        # A fan spreads out near its hub, which leaves a straight run for the label at each leaf.
        run = (end - start).real * 0.45
        if len(earlier.after) > len(later.before):
            end -= run
        elif len(later.before) > len(earlier.after):
            start += run
        pull = (end - start).real * 0.45
        curve += bezier(start, start + pull, end - pull, end, 24)
    first, last = chain[0], chain[-1]
    return [
        complex(first.along + first.length / 2 + _CLEARANCE, curve[0].imag),
        *curve,
        complex(last.along - last.length / 2 - _CLEARANCE, curve[-1].imag),
    ]
