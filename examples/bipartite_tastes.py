"""Users and the films that they like: HOSPLOC on 4-cycles, since a bipartite graph has no triangles.

python examples/bipartite_tastes.py
"""

import random

import motifwatch

GENRES = ("comedy", "horror", "western")


def likes():
    """Each user likes most films of one genre, and now and then any other."""
    chance = random.Random(1)
    films = [(genre, f"{genre}-film-{number}") for genre in GENRES for number in range(8)]
    for taste in GENRES:
        for number in range(20):
            for genre, film in films:
                if chance.random() < (0.6 if genre == taste else 0.03):
                    yield f"{taste}-fan-{number}", film


def main():
    cluster = motifwatch.hosploc(list(likes()), "comedy-fan-0", motif="cycle:4")
    print(f"conductance: {cluster.conductance:.3f}")
    print("users:", *(name for name in cluster.accounts if "-fan-" in name))
    print("films:", *(name for name in cluster.accounts if "-film-" in name))


if __name__ == "__main__":
    main()
