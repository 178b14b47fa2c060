"""The layout of a trail: a column for each hop, with the money moving to the right."""

from dataclasses import dataclass

from motifwatch.console.accounts.trail import TrailHop
from motifwatch.console.drawing.geometry import Box, Curve, Layout, bezier

_WIDTH, _HEIGHT = 226, 58
_COLUMN, _ROW = 300, 68
_NOTE = 76
"""Room past the last column, to say why a trail ends."""


@dataclass(frozen=True)
class Card:
    box: Box
    hop: TrailHop
    is_remainder: bool
    """It stands for the accounts after `hop` that are not shown."""


@dataclass(frozen=True)
class Link:
    line: Curve
    in_ring: bool


@dataclass(frozen=True)
class Tree:
    bounds: Box
    cards: list[Card]
    links: list[Link]


def draw_trail(start: TrailHop, *, leftward: bool) -> Tree:
    """Each account stands level with the first of its next hops, so the likeliest way is a straight line."""
    cards: list[Card] = []
    links: list[Link] = []

    def box_at(column: int, row: int) -> Box:
        return Box(complex(column * (-_COLUMN if leftward else _COLUMN), row * _ROW), _WIDTH, _HEIGHT)

    def join(one: Box, other: Box, in_ring: bool) -> None:
        payer, payee = (other, one) if leftward else (one, other)
        tail, tip = payer.centre + _WIDTH / 2, payee.centre - _WIDTH / 2 - 9
        pull = 0.6 * (tip - tail).real
        links.append(Link(bezier(tail, tail + pull, tip - pull, tip, 16), in_ring))

    def place(hop: TrailHop, column: int, row: int) -> int:
        """Returns the first row that it leaves free."""
        box, free = box_at(column, row), row
        cards.append(Card(box, hop, is_remainder=False))
        for after in hop.next:
            join(box, box_at(column + 1, free), hop.in_ring and after.in_ring)
            free = place(after, column + 1, free)
        if hop.more:
            cards.append(Card(box_at(column + 1, free), hop, is_remainder=True))
            join(box, cards[-1].box, False)
            free += 1
        return max(free, row + 1)

    place(start, 0, 0)
    centre, width, height = Layout([card.box for card in cards], {}).bounds().grown(8)
    return Tree(Box(centre + _NOTE / (-2 if leftward else 2), width + _NOTE, height), cards, links)
