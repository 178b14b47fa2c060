"""The motifs of a list of edges, by their definitions and nothing cleverer."""

from collections import defaultdict
from itertools import pairwise, product

from motifwatch.core.motifs import Order, hops_of


def in_order(times, order):
    return order == Order.ANY or all(a < b or (a == b and order == Order.TIME) for a, b in pairwise(times))


def shapes_of(motif):
    """Each way to draw the motif: its hops, which accounts name it, and its test of the hops' times."""
    size, family = motif.size, motif.family
    leaves = range(1, size)
    unbound = lambda times, order: True  # noqa: E731
    if family in ("fan-in", "fan-out", "star"):
        hops = [(leaf, 0, True) if family == "fan-in" else (0, leaf, family != "star") for leaf in leaves]
        yield hops, 1, unbound
    elif family == "scatter-gather":
        hops = [hop for between in range(2, size) for hop in ((0, between, True), (between, 1, True))]
        yield hops, 2, lambda t, order: all(in_order(t[i : i + 2], order) for i in range(0, len(t), 2))
    elif family == "gather-scatter":
        for payers in range(2, size - 2):
            hops = [(leaf, 0, True) if leaf <= payers else (0, leaf, True) for leaf in leaves]
            yield hops, 1, lambda t, order, n=payers: in_order([max(t[:n]), min(t[n:])], order)
    elif family == "loop":
        yield hops_of(motif), None, in_order  # every rotation is among the assignments of accounts
    else:
        yield hops_of(motif), None, in_order if family == "shape" else unbound


def recount(edges, motif, tau, order, expand=False):
    """Entries as frozensets of accounts, and bundles, unless expanded, as (hub,) or (source, sink).

    Edges are (src, dst, time).
    """
    between = defaultdict(list)
    for number, (src, dst, time) in enumerate(edges):
        between[src, dst].append((number, time))
    dealt = set(between)
    accounts = sorted({account for edge in edges for account in edge[:2]})

    def choices(chosen, a, b, directed):
        return between[chosen[a], chosen[b]] + ([] if directed else between[chosen[b], chosen[a]])

    def assignments(hops):
        """Every list of distinct accounts in which each hop has an edge."""
        lists = [()]
        for place in range(motif.size):
            lists = [(*chosen, account) for chosen in lists for account in accounts if account not in chosen]
            for a, b, directed in (hop for hop in hops if max(hop[:2]) == place):
                pairs = dealt if directed else dealt | {pair[::-1] for pair in dealt}
                lists = [chosen for chosen in lists if (chosen[a], chosen[b]) in pairs]
        return lists

    found = set()
    for hops, anchors, allowed in shapes_of(motif):
        for chosen in assignments(hops):
            name = frozenset(chosen) if anchors is None or expand else chosen[:anchors]
            if name in found:
                continue
            instances = (
                zip(*each, strict=True) for each in product(*(choices(chosen, *hop) for hop in hops))
            )
            if any(
                len(set(numbers)) == len(hops) and max(times) - min(times) <= tau and allowed(times, order)
                for numbers, times in instances
            ):
                found.add(name)
    return found
