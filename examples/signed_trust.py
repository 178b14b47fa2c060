"""Communities in a signed graph: HOSPLOC on triangles weighed by balance, and by status.

python examples/signed_trust.py                                  # two rival camps, generated
python examples/signed_trust.py soc-sign-bitcoinotc.csv.gz 35    # SNAP's rater,rated,rating,time; a seed
"""

import csv
import gzip
import random
import sys
from itertools import combinations

import motifwatch


def rival_camps():
    """Trust within each camp, and ratings of either sign between them."""
    chance = random.Random(1)
    traders = [f"{camp}{number}" for camp in ("north", "south") for number in range(15)]
    for rater, rated in combinations(traders, 2):
        if rater[:5] == rated[:5]:
            if chance.random() < 0.6:
                yield rater, rated, 1
        elif chance.random() < 0.15:
            yield *chance.sample((rater, rated), 2), chance.choice((1, -1))


def read_ratings(path):
    with (gzip.open if path.endswith(".gz") else open)(path, "rt") as lines:
        return [(rater, rated, float(rating)) for rater, rated, rating, *_ in csv.reader(lines)]


def main(path=None, seed=None):
    ratings = read_ratings(path) if path else list(rival_camps())
    seed = seed or ratings[0][0]
    edges = [(rater, rated, {"sign": rating}) for rater, rated, rating in ratings]
    for theory in (None, "balance", "status"):
        graph = motifwatch.PreparedGraph(edges, "triangle", signed=theory)
        cluster = motifwatch.hosploc(graph, seed)
        if cluster is None:
            print(f"{theory or 'unsigned'}: {seed} lies in no such triangle")
            continue
        members = set(cluster.accounts)
        inside = [rating for rater, rated, rating in ratings if rater in members and rated in members]
        print(
            f"{theory or 'unsigned'}: {len(members)} accounts around {seed}, "
            f"conductance {cluster.conductance:.3f}, "
            f"{sum(rating < 0 for rating in inside) / len(inside):.1%} of their ratings negative"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
