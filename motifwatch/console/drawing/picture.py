"""Everything that the template needs to draw an alert: cards, groups, arrows and their labels."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, product
from string import ascii_uppercase

from motifwatch.alerts.alert import Transaction
from motifwatch.alerts.spelling import (
    counted,
    moment,
    money,
    round_amount,
    shortened,
    sums,
    text_width,
)
from motifwatch.console.drawing.chain import chain_layout
from motifwatch.console.drawing.geometry import Box, Curve, Layout, direction, points_at
from motifwatch.console.drawing.graph import RingGraph
from motifwatch.console.drawing.ring import ring_layout
from motifwatch.console.drawing.stages import staged_layout

PAGE_WIDTH = 1180

_PAGE_HEIGHT = 1100
_CHIP_BUDGETS = (280, 120, 48)
"""How many accounts the groups name between them: the most that keeps the picture within a page."""
_CARD_HEIGHT = 46
_CHIP_HEIGHT = 21
_GROUP_HEADING, _GROUP_PADDING = 46, 9
_LABEL_HEIGHT = 22


@dataclass(frozen=True)
class Chip:
    """One account of a group."""

    box: Box
    account: str
    name: str
    hop: int | None
    amount: str
    bar: float
    """Its amount, as a share of the group's largest."""


@dataclass(frozen=True)
class Node:
    box: Box
    account: str | None
    """None for a group."""
    role: str
    name: str
    caption: str
    chips: list[Chip]


@dataclass(frozen=True)
class Label:
    box: Box
    hops: str
    badge_width: float
    amount: str


@dataclass(frozen=True)
class Arrow:
    ends: tuple[int, int]
    line: Curve
    head: Curve
    thickness: float
    label: Label
    tooltip: str


@dataclass(frozen=True)
class Picture:
    bounds: Box
    nodes: list[Node]
    arrows: list[Arrow]


def draw(graph: RingGraph, roles: Mapping[str, str], names: Mapping[str, str] = {}) -> Picture:
    """An account that is in `names` is shown by that name."""
    dealings: dict[str, list[Transaction]] = defaultdict(list)
    for payments in (*graph.arrows.values(), *graph.within.values()):
        for payment in payments:
            dealings[payment.src].append(payment)
            dealings[payment.dst].append(payment)
    groups = [node for node, accounts in enumerate(graph.nodes) if len(accounts) > 1]
    grouped = sum(len(graph.nodes[node]) for node in groups)
    # With several currencies, each chip has to name its own.
    chip_width = 162 if len(sums(chain(*dealings.values()))) < 2 else 236
    for budget in _CHIP_BUDGETS if groups else (0,):
        named = [min(len(ids), max(4, len(ids) * budget // max(grouped, 1))) for ids in graph.nodes]
        layout = _best_layout(graph, named, chip_width, names)
        if layout.bounds().height <= _PAGE_HEIGHT:
            break

    nodes = []
    for node, (accounts, box) in enumerate(zip(graph.nodes, layout.boxes, strict=True)):
        parts = Counter(roles.get(account, "member") for account in accounts)
        role = next(iter(parts)) if len(parts) == 1 else "mixed roles"
        if node in groups:
            letter = f"{ascii_uppercase[groups.index(node)]} · " if len(groups) > 1 else ""
            chips = _chips(graph, accounts, named[node], box, dealings, names)
            caption = _caption(role, len(accounts), len(chips), len(graph.within.get(node, ())), box.width)
            nodes.append(Node(box, None, role, letter + counted(len(accounts), "account"), caption, chips))
        else:
            name = shortened(names.get(accounts[0], accounts[0]), 18)
            nodes.append(Node(box, accounts[0], role, name, shortened(role, 14), []))
    arrows = _arrows(graph, layout, nodes)
    return Picture(layout.bounds(arrow.label.box for arrow in arrows).grown(14), nodes, arrows)


def _best_layout(graph: RingGraph, named: list[int], chip_width: int, names: Mapping[str, str]) -> Layout:
    """A ring or a chain if it is one. Else the flattest flow that fits the page, left to right by choice."""
    arrows = list(graph.arrows)
    alone = [names.get(ids[0], ids[0]) for ids in graph.nodes if len(ids) == 1]
    longest = max((text_width(shortened(name, 18)) for name in alone), default=0)
    card = (max(118, 34 + 7.9 * longest), _CARD_HEIGHT)
    has_groups = any(len(accounts) > 1 for accounts in graph.nodes)
    for lay_out in () if has_groups else (ring_layout, chain_layout):
        if layout := lay_out([card] * len(named), _weights(graph)):
            return layout

    candidates = []
    for most_columns in range(1, 8 if has_groups else 2):
        sizes = [card if count == 1 else _group_size(count, most_columns, chip_width) for count in named]
        for downward in (False, True):
            layout = staged_layout(sizes, arrows, downward=downward)
            _, width, height = layout.bounds()
            cost = (height + 250 * downward) * max(1, width / PAGE_WIDTH) ** 4
            candidates.append((cost, layout))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _group_size(chips: int, most_columns: int, chip_width: int) -> tuple[float, float]:
    columns = min(most_columns, math.ceil(chips / 4))
    height = _GROUP_HEADING + math.ceil(chips / columns) * _CHIP_HEIGHT + _GROUP_PADDING
    return columns * chip_width + 2 * _GROUP_PADDING, height


def _caption(role: str, accounts: int, named: int, within: int, width: float) -> str:
    """As many notes on a group as fit, the most needed first."""
    notes = [f"{named} largest shown"] * (named < accounts)
    notes += [f"{counted(within, 'hop')} within"] * (within > 0) + [shortened(role, 14)]
    while len(notes) > 1 and 5.6 * len(" · ".join(notes)) > width - 2 * _GROUP_PADDING:
        notes.pop()
    return " · ".join(reversed(notes))


def _chips(
    graph: RingGraph,
    accounts: list[str],
    count: int,
    group: Box,
    dealings: Mapping[str, list[Transaction]],
    names: Mapping[str, str],
) -> list[Chip]:
    """The accounts that moved most, in the order of their first payment, column by column."""
    moved = {account: _moved(account, dealings[account]) for account in accounts}
    largest = sorted(accounts, key=lambda account: -moved[account][1])[:count]
    one_currency = len({moved[account][0] for account in largest}) == 1
    rows = round((group.height - _GROUP_HEADING - _GROUP_PADDING) / _CHIP_HEIGHT)
    width = (group.width - 2 * _GROUP_PADDING) / math.ceil(count / rows)
    corner = complex(group.left + _GROUP_PADDING, group.top + _GROUP_HEADING)
    chips = []
    for place, account in enumerate(filter(set(largest).__contains__, accounts)):
        column, row = divmod(place, rows)
        centre = corner + complex((column + 0.5) * width, (row + 0.5) * _CHIP_HEIGHT)
        currency, total = moved[account]
        amount = round_amount(total) if total else ""
        if not one_currency:
            amount = f"{amount} {shortened(currency, 10)}".strip()
        hop = min((graph.hop_numbers[payment.time] for payment in dealings[account]), default=None)
        room = max(5, int(width / 6.6) - 3 - len(amount) - max(3, len(str(hop))))
        name = shortened(names.get(account, account), room)
        bar = total / moved[largest[0]][1] if one_currency and 0 < total < math.inf else 0
        chips.append(Chip(Box(centre, width - 8, _CHIP_HEIGHT - 3), account, name, hop, amount, bar))
    return chips


def _moved(account: str, payments: Sequence[Transaction]) -> tuple[str, float]:
    """What the account received or what it paid, whichever is more, in its main currency."""
    received = sums(payment for payment in payments if payment.dst == account)
    paid = sums(payment for payment in payments if payment.src == account)
    return max([*received.items(), *paid.items()], key=lambda total: total[1], default=("", 0.0))


def _weights(graph: RingGraph) -> dict[tuple[int, int], float]:
    """From 0 to 1: by amount where there is one currency, and otherwise by the number of payments."""
    totals = {ends: sums(payments) for ends, payments in graph.arrows.items()}
    one_currency = len({currency for total in totals.values() for currency in total}) == 1
    sizes = {
        ends: min(abs(sum(totals[ends].values())), 1e300) if one_currency else len(payments)
        for ends, payments in graph.arrows.items()
    }
    largest = max(sizes.values(), default=0) or 1
    return {ends: math.sqrt(size / largest) for ends, size in sizes.items()}


def _arrows(graph: RingGraph, layout: Layout, nodes: list[Node]) -> list[Arrow]:
    weights = _weights(graph)
    leaving, arriving = (Counter(ends[side] for ends in graph.arrows) for side in (0, 1))
    taken = [box.grown(3) for box in layout.boxes]
    for curve in layout.curves.values():
        taken += [Box(curve[0], 16, 8), Box(curve[-1], 34, 26)]
    arrows = []
    for (src, dst), payments in graph.arrows.items():
        curve = layout.curves[src, dst]
        # The arrows of a fan lie furthest apart at its leaves.
        preferred = 1 if leaving[src] > arriving[dst] else 0 if arriving[dst] > leaving[src] else 0.5
        label = _label(graph, payments, curve, preferred, taken)
        taken.append(label.box.grown(1))
        thickness = 1.3 + 1.7 * weights[src, dst]
        line, head = _with_head(curve, 7 + 1.4 * thickness)
        times = " to ".join(dict.fromkeys([moment(payments[0].time), moment(payments[-1].time)]))
        facts = [f"{nodes[src].name} → {nodes[dst].name}", counted(len(payments), "transaction")]
        tooltip = ", ".join(filter(None, [*facts, money(payments, 4), times]))
        arrows.append(Arrow((src, dst), line, head, thickness, label, tooltip))
    return arrows


def _with_head(curve: Curve, size: float) -> tuple[Curve, Curve]:
    tip = curve[-1]
    line = [point for point in curve if abs(point - tip) > size] or curve[:1]
    backward = direction(tip, line[-1]) * size
    return [*line, tip + 0.8 * backward], [tip, tip + backward * (1 + 0.45j), tip + backward * (1 - 0.45j)]


def _label(
    graph: RingGraph, payments: list[Transaction], curve: Curve, preferred: float, taken: list[Box]
) -> Label:
    """On the arrow if there is room, else beside it, else the hop's number alone."""
    first, last = (graph.hop_numbers[payment.time] for payment in (payments[0], payments[-1]))
    hops = str(first) if first == last else f"{first}{', ' if len(payments) == 2 else '–'}{last}"
    amount = money(payments) or shortened(payments[0].kind or "", 12)
    texts = [amount]
    if len(payments) > 1:
        count = counted(len(payments), "transaction")
        texts = [f"{amount} in {count}", f"{amount} in {len(payments):,}", amount] if amount else [count]
    if len(graph.arrows) > max(20, 2 * len(graph.nodes)):
        # Among so many arrows, nobody could tell which amount is whose.
        texts = []
    badge_width = max(18, 8 + 6.6 * len(hops))

    shares = sorted((step / 80 for step in range(2, 79)), key=lambda share: abs(share - preferred))
    spots = points_at(curve, shares)
    aside = direction(curve[0], curve[-1]) * 1j
    for text, steps in (*product(texts, [0]), *product(texts[-1:], (-1, 1, -1.6, 1.6)), ("", 0)):
        width = badge_width + 4 + (12 + 6.8 * text_width(text) if text else 0)
        shift = steps * complex(aside.real * (width / 2 + 8), aside.imag * (_LABEL_HEIGHT / 2 + 8))
        for spot in spots[: 17 if steps else None]:
            box = Box(spot + shift, width, _LABEL_HEIGHT)
            if not any(box.overlaps(other) for other in taken):
                return Label(box, hops, badge_width, text)
    return Label(Box(spots[0], badge_width + 4, _LABEL_HEIGHT), hops, badge_width, "")
