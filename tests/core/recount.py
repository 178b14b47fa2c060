"""The motifs of a list of edges, by their definitions and nothing cleverer."""

from collections import defaultdict
from itertools import combinations, pairwise, permutations, product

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


def recount(edges, motif, tau, order):
    """Entries as frozensets of accounts, and bundles as (hub,) or (source, sink). Edges: (src, dst, time)."""
    between = defaultdict(list)
    for number, (src, dst, time) in enumerate(edges):
        between[src, dst].append((number, time))
    accounts = sorted({account for edge in edges for account in edge[:2]})
    found = set()
    for hops, anchors, allowed in shapes_of(motif):
        for members in combinations(accounts, motif.size):
            for chosen in permutations(members):
                name = frozenset(chosen) if anchors is None else chosen[:anchors]
                if name in found:
                    continue
                choices = []
                for a, b, directed in hops:
                    choices.append(
                        between[chosen[a], chosen[b]] + ([] if directed else between[chosen[b], chosen[a]])
                    )
                    if not choices[-1]:
                        break
                for instance in product(*choices):
                    numbers, times = zip(*instance, strict=True)
                    if (
                        len(set(numbers)) == len(hops)
                        and max(times) - min(times) <= tau
                        and allowed(times, order)
                    ):
                        found.add(name)
                        break
    return found
