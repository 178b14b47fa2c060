"""An entry's weight: how unlikely it is, by the stream's own record and by its accounts' own habits."""

import math
from collections.abc import Iterable
from itertools import pairwise

from motifwatch.alerts import tuning
from motifwatch.alerts.config import Config
from motifwatch.alerts.scoring.chance import burst_points, hedged, levelled, poisson_points, ways_points
from motifwatch.alerts.scoring.record import StreamRecord
from motifwatch.core.matching import matches
from motifwatch.core.matching.matches import Flow, Match
from motifwatch.core.motifs import Motif
from motifwatch.core.tensor import Entry

Points = dict[str, float]

_RECORDED = (matches.RELAY, matches.FAN_OUT, matches.FAN_IN, matches.GATHER_SCATTER, matches.LOOP)
_ORDERED_FAMILIES = {matches.LOOP: "loop", matches.SCATTER_GATHER: "scatter-gather"}
_FAMILIES = _ORDERED_FAMILIES | {
    matches.RELAY: "relay",
    matches.SPLIT: "relay",
    matches.FAN_OUT: "fan-out",
    matches.FAN_IN: "fan-in",
    matches.GATHER_SCATTER: "gather-scatter",
    matches.STRUCTURING: "structuring",
    matches.SHARED_DETAIL: "fan-in",
}


class Weigher:
    """Call it with each match in the stream's order: it learns from them as it goes."""

    def __init__(self, config: Config, motifs: list[Motif], record: StreamRecord) -> None:
        self.record = record
        self._motifs, self._tau_us, self._history_us = motifs, max(config.tau_us, 1), config.history_us
        self._order, self._evidence = config.order, {"shape", *config.evidence}
        self._watches_relays = Motif("relay") in motifs
        self._names: dict[str, str] = {}
        for motif in sorted(motifs, key=lambda motif: -motif.size):
            for family in ("fan-in", "fan-out") if motif.family == "star" else (motif.family,):
                self._names[family] = motif.name

    def entry_of(self, match: Match, flows: list[Flow], replaced: Iterable[Entry]) -> Entry | None:
        """None if it is not worth keeping. `replaced` are the entries that its anchor had until now."""
        self.record.fade(match.scan, self._history_us)
        class_name = _FAMILIES.get(match.kind, "")
        kind, inflows, size = match.kind, match.inflows, len(flows) + 1
        if kind in matches.STARS:
            points = self._star_points(match, flows[:inflows], flows[inflows:])
        elif kind == matches.RELAY:
            points = self._relay_points(match, flows[:inflows], flows[inflows:])
            class_name += " of many" * (len(flows) > 3)
        elif kind == matches.SPLIT:
            points = {}
        elif kind == matches.STRUCTURING:
            points = self._structuring_points(match, flows)
        elif kind == matches.SHARED_DETAIL:
            points = {"shape": tuning.MOST_CLOSURE_POINTS * levelled(len(flows) - 1, tuning.LEVELLING_SCORE)}
        elif kind == matches.LOOP:
            points, size = self._loop_points(match, flows), len(flows)
        elif kind == matches.SCATTER_GATHER:
            points, size = self._scatter_gather_points(match, flows), match.detail + 2
        else:
            points, size = self._pattern_points(match, flows), self._motifs[match.detail].size
        points = {term: value for term, value in points.items() if value and term in self._evidence}
        weight = chance_points = sum(points.values())
        if match.kind in _RECORDED and weight >= tuning.LEAST_WEIGHT:
            weight = self._believed(class_name, chance_points, match, flows, replaced)
            points = {term: value * weight / chance_points for term, value in points.items()}
        if weight < tuning.LEAST_WEIGHT:
            is_tight = kind == matches.RELAY and len(flows) == 2
            if not (
                kind == matches.SPLIT
                or (is_tight and _chance_of_relay(match, flows[:1], flows[1:]) < 2 * tuning.RELAY_FEE)
            ):
                return None
            points, weight = {}, 0.0
        # Several details tie the same accounts together, and those have no flow in common.
        places = [flow.src if kind == matches.SHARED_DETAIL else flow.pair for flow in flows]
        name = self._motifs[match.detail].name if kind == matches.PATTERN else self._names[_FAMILIES[kind]]
        return Entry(
            anchor=match.anchor,
            kind=kind,
            motif=f"loop:{size}" if kind == matches.LOOP else name,
            size=size,
            flows=flows,
            inflows=inflows,
            places=list(dict.fromkeys(places)),
            points=points,
            weight=weight,
            class_name=class_name,
            chance_points=chance_points,
            size_points=_size_points(match),
            is_loose=self._is_loose(match, flows),
            first=min(flow.first for flow in flows),
            digest=match.digest,
        )

    def _believed(
        self, name: str, points: float, match: Match, flows: list[Flow], replaced: Iterable[Entry]
    ) -> float:
        """An entry that grows is counted once."""
        digests = {flow.digest for flow in flows}
        for old in replaced:
            if old.class_name == name and any(flow.digest in digests for flow in old.flows):
                self.record.count(name, old.chance_points, -1)
                break
        self.record.count(name, points, 1)
        return self.record.believed(
            name, points, match.stream_seen / (len(flows) if match.kind == matches.LOOP else 1)
        )

    def _relay_points(self, match: Match, received: list[Flow], paid: list[Flow]) -> Points:
        """The chance that sums agree so well. `flow` is the part that passing money on has without
        amounts."""
        if match.detail or "flow" not in self._evidence:
            return {}
        # The longer one flow may wait for its match, the more flows could be that match.
        wait = max(1.0, 2 * (paid[0].time - received[-1].time) / self._tau_us) if len(received) <= 2 else 1.0
        points = -math.log10(wait * _chance_of_relay(match, received, paid))
        points *= 1 - (1 - match.trust) * tuning.EARLY_RELAY_DOUBT
        passed_on = min(points, -math.log10(tuning.RELAY_WITHOUT_AMOUNTS))
        return {"flow": passed_on, "amounts": points - passed_on}

    def _star_points(self, match: Match, received: list[Flow], paid: list[Flow]) -> Points:
        if match.kind != matches.GATHER_SCATTER:
            return self._fan_points(
                match, received or paid, match.new_payers if received else match.new_payees
            )
        # Paying a payer back gains no counterparty.
        payers = {flow.src for flow in received}
        halves = [
            self._fan_points(match, received, match.new_payers),
            self._fan_points(match, [flow for flow in paid if flow.dst not in payers], match.new_payees),
        ]
        halves.sort(key=lambda half: sum(half.values()))
        lesser, greater = sorted(sum(half.values()) for half in halves)
        # It takes both halves: a sale day with two refunds is still a sale day.
        if 2 * lesser <= greater:
            return {}
        # In a busy account's window, some stretch will have its receipts first.
        leaves = len(received) + len(paid)
        orderings = ways_points(leaves, len(received)) - ways_points(max(match.detail, leaves), leaves)
        purity = (leaves / max(match.detail, leaves)) ** tuning.PURITY_EXPONENT
        points = {
            term: purity * (tuning.LESSER_HALF * halves[0][term] + halves[1][term]) for term in halves[0]
        }
        return points | {"order": hedged(min(orderings, 1.0))}

    def _fan_points(self, match: Match, leaves: list[Flow], gained: float) -> Points:
        """The chance that an account with this one's habits gains so many counterparties."""
        if len(leaves) < 2:
            return {}
        # The account's own record outweighs the stream's mean from its first counterparty on.
        rate = (gained + 0.5) / (match.watched + 0.5 / match.stream_rate)
        span = (leaves[-1].time - leaves[0].time) / self._tau_us
        burst = burst_points(len(leaves), rate * max(span, 1.0))
        quick = burst_points(len(leaves), rate * max(span, 0.5))
        rare = (
            tuning.HABIT_TRUST
            * self._novelty_points()
            * min(3.0 if match.kind == matches.GATHER_SCATTER else 1.0, burst, len(leaves) - 2)
        )
        scale = match.trust * levelled(quick + rare, tuning.LEVELLING_SCORE) / (quick + rare or 1)
        return {"shape": scale * burst, "speed": scale * (quick - burst), "history": scale * rare}

    def _structuring_points(self, match: Match, flows: list[Flow]) -> Points:
        """The chance that so many of an account's payments fall just under a threshold."""
        near, share = (
            sum(flow.near_threshold for flow in flows),
            max(match.stream_near_threshold, tuning.USUAL_NEAR_THRESHOLD),
        )
        return {
            "threshold": max(
                0.0, poisson_points(near, share * match.detail) - poisson_points(1, share * match.detail)
            )
        }

    def _loop_points(self, match: Match, hops: list[Flow]) -> Points:
        """The chance that a path through accounts this busy ends where it began, in a randomly wired
        window."""
        size = len(hops)
        values = [hop.value for hop in hops]
        is_one_sum = min(values) >= (1 - tuning.WIDEST_RELAY_GAP) * max(values) > 0
        # Friends of friends deal far more often than random wiring has it, and theirs hardly so.
        most = tuning.MOST_CLOSURE_POINTS * 2.0 ** (size - 3) * (size > 2) + is_one_sum * tuning.LEAST_WEIGHT
        shape = min(most, math.log10(match.stream_flows + tuning.PRIOR_FLOWS) - match.rivals)
        rare = (
            tuning.HABIT_TRUST
            * self._novelty_points()
            * min(3, max(0, sum(hop.is_new for hop in hops) - 2), max(0.0, shape))
        )
        junctions = list(pairwise([*hops, hops[0]]))
        backward = [(one, other) for one, other in junctions if other.last < one.time]
        ties = sum(one.time == other.time for one, other in junctions)
        in_order = (
            math.lgamma(max(1, size - ties)) / math.log(10) * tuning.HABIT_TRUST
            if len(backward) <= 1
            else -math.inf
        )
        # Relays speak for the hops that came in order.
        kept = sorted(map(_kept_points, junctions))[1:]
        unrelayed = (len(backward) - 1) / (size - 1) if self._watches_relays else 1.0
        # No more can have gone round than the smallest hop carried.
        is_comparable = min(values) > 0 and len({hop.currency_key for hop in hops}) == 1
        uneven = max(0.0, math.log10(max(values) / min(values)) - 1) if is_comparable else 0.0
        shape *= tuning.HABIT_TRUST if self._is_slow(hops) else 1.0
        shape *= match.trust
        return {
            "shape": shape,
            "history": rare,
            "order": hedged(in_order) if size > 2 else 0.0,
            "amounts": max(0.0, unrelayed * sum(kept) * (size > 2 and kept[0] > 0)) - uneven,
        }

    def _scatter_gather_points(self, match: Match, flows: list[Flow]) -> Points:
        """The chance that one more of the source's payees pays the same sink as the others did."""
        _, _, scattered, gathered = flows
        legs = match.detail
        ways = max(1, scattered.src_payees - legs + 1) * max(1, gathered.dst_payers - legs + 1)
        ways *= scattered.dst_payers * gathered.src_payees
        chance = math.log10((match.stream_flows + tuning.PRIOR_FLOWS) / ways / tuning.SERVICE_COUNTERPARTIES)
        return {"shape": min(chance + math.log10(legs), tuning.MOST_CLOSURE_POINTS)}

    def _pattern_points(self, match: Match, flows: list[Flow]) -> Points:
        """A flow to a further account is ordinary. One between accounts already met closes a cycle."""
        met: set[int] = set()
        shape = tuning.LEAST_WEIGHT  # somebody asked to see it
        for flow in flows:
            if {flow.src, flow.dst} <= met:
                chance = flow.src_payees * flow.dst_payers / (match.stream_flows + tuning.PRIOR_FLOWS)
                shape += min(tuning.MOST_CLOSURE_POINTS, max(0.0, -math.log10(chance)))
            met |= {flow.src, flow.dst}
        return {
            "shape": shape,
            "history": tuning.HABIT_TRUST * self._novelty_points() * sum(flow.is_new for flow in flows),
        }

    def _novelty_points(self) -> float:
        return -math.log10(self.record.novelty)

    def _is_slow(self, flows: list[Flow]) -> bool:
        times = [flow.time for flow in flows]
        return max(times) - min(times) > self._tau_us

    def _is_loose(self, match: Match, flows: list[Flow]) -> bool:
        if self._is_slow(flows):
            return True
        if match.kind == matches.PATTERN:
            is_ordered = self._order != "any" and self._motifs[match.detail].family == "shape"
            junctions, allowed = list(pairwise(flows)) if is_ordered else [], 0
        elif self._order in (None, "any") or match.kind not in _ORDERED_FAMILIES:
            return False
        elif match.kind == matches.LOOP:
            junctions, allowed = list(pairwise([*flows, flows[0]])), 1
        else:
            junctions, allowed = [(flows[0], flows[1]), (flows[2], flows[3])], 0
        return sum(other.last < one.time + (self._order == "strict") for one, other in junctions) > allowed


def _size_points(match: Match) -> float:
    """For how rarely a payment is as large as the money that an entry carries, and for how large that is."""
    rarity = min(max(0.0, match.size_odds), 2.0)
    return max(
        -tuning.MOST_SIZE_POINTS,
        min(tuning.MOST_SIZE_POINTS, tuning.SIZE_TRUST * (rarity + match.size_ratio)),
    )


def _chance_of_relay(match: Match, received: list[Flow], paid: list[Flow]) -> float:
    """About how often sums agree so well by chance, given the choices of flows that there were."""
    taken_in, paid_out = (sum(flow.value for flow in flows) for flows in (received, paid))
    if len({flow.currency_key for flow in received + paid}) > 1 or not taken_in > 0 < paid_out:
        return tuning.RELAY_WITHOUT_AMOUNTS
    # A running total that grows in small steps passes close to any sum.
    steps = float((len(paid) * min(len(received), len(paid))) ** 0.25)
    return match.rivals * steps * math.hypot(_gap(taken_in, paid_out), tuning.RELAY_FEE)


def _gap(taken_in: float, paid_out: float) -> float:
    return 2 * (paid_out / taken_in - 1) if paid_out > taken_in else 1 - paid_out / taken_in


def _kept_points(junction: tuple[Flow, Flow]) -> float:
    """The likelihood ratio of one hop's amount, if it carries the money of the hop before or does not."""
    one, other = junction
    if one.currency_key != other.currency_key or not one.value > 0 < other.value:
        return 0.0
    gap = _gap(one.value, other.value)
    return -math.log10(math.hypot(gap, tuning.RELAY_FEE)) if gap < tuning.WIDEST_RELAY_GAP else -1.0
