"""The four methods as the monitor runs them. An entry is its vertices and its weight."""

import random
from itertools import combinations

import pytest

from motifwatch.core.clustering.scans import (
    CutRule,
    Piece,
    hosploc_around,
    mosc_parts,
    motloc_around,
    psmc_parts,
)

RULE = CutRule(light=0.6, firm=1.25, conductance=0.05)
METHODS = {
    "psmc": psmc_parts,
    "mosc-gl": lambda piece: mosc_parts(piece, list),
    "mosc-rw": lambda piece: mosc_parts(piece, list, "rw"),
    "motloc": lambda piece: [motloc_around(piece, 0)],
    "hosploc": lambda piece: [hosploc_around(piece, 0)],
}


def piece_of(entries):
    return Piece([list(vertices) for vertices, _ in entries], [weight for _, weight in entries], RULE)


def path(start, length, weight):
    return [((vertex, vertex + 1), weight) for vertex in range(start, start + length)]


def clique(start, size, weight):
    return [(triple, weight) for triple in combinations(range(start, start + size), 3)]


@pytest.mark.parametrize("method", METHODS)
def test_a_long_chain_of_like_entries_is_not_torn(method):
    (part,) = METHODS[method](piece_of([(pair, 1.7 - 0.1 * (pair[0] % 5)) for pair, _ in path(0, 40, 0)]))
    assert (part.entries, part.conductance) == (list(range(40)), 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tie", [1.0, 1.6])
def test_two_groups_that_touch_are_cut_at_their_tie(method, tie):
    """The firmer tie is cut for its low conductance."""
    parts = METHODS[method](piece_of([*clique(0, 5, 3.0), *clique(5, 5, 3.0), ((4, 5), tie)]))
    assert [part.entries for part in parts] == [list(range(10)), list(range(10, 20))][: len(parts)]
    assert len(parts) == (1 if method.endswith("loc") else 2)
    assert parts[0].conductance == pytest.approx(tie / (90 + tie))


@pytest.mark.parametrize("method", METHODS)
def test_a_firm_tie_holds_a_small_part_to_a_heavy_one(method):
    (part,) = METHODS[method](piece_of([((0, 1, 2), 6.0), ((2, 3), 1.5), ((3, 4), 1.5)]))
    assert part.entries == [0, 1, 2]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(5))
def test_clusters_share_no_vertex_and_their_conductance_is_a_recount(method, seed):
    rng = random.Random(seed)
    entries = [((rng.randrange(new), new), rng.choice([1.0, 1.0, 2.0, 4.0])) for new in range(1, 60)]
    entries += [(rng.sample(range(60), 3), 1.0) for _ in range(3)]
    parts, taken = METHODS[method](piece_of(entries)), set()
    assert len(parts[0].entries) < len(entries) or method.endswith("loc")
    for part in parts:
        inside = {vertex for entry in part.entries for vertex in entries[entry][0]}
        volume = sum(weight * len(inside.intersection(vertices)) for vertices, weight in entries)
        cut = sum(
            weight for vertices, weight in entries if 0 < len(inside.intersection(vertices)) < len(vertices)
        )
        assert part.conductance == pytest.approx(cut / volume)
        assert not inside & taken
        taken |= inside
