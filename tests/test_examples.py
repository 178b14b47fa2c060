import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run_example(name, *arguments):
        """The words of each line that it prints, by the label before the colon."""
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        lines = (line.partition(": ") for line in capsys.readouterr().out.splitlines())
        return {label: rest.split() for label, _, rest in lines}

    return run_example


def negative_share(words):
    return float(next(word for word in words if word.endswith("%"))[:-1])


def test_balance_finds_one_camp(run):
    printed = run("signed_trust.py")
    assert (printed["balance"][0], negative_share(printed["balance"])) == ("15", 0)


def test_balance_keeps_distrust_out_of_a_bitcoin_community(run, data):
    printed = run("signed_trust.py", data / "temporal/soc-sign-bitcoinotc.csv.gz", 35)
    assert negative_share(printed["balance"]) < negative_share(printed["unsigned"])


def test_four_cycles_find_a_genre_and_its_fans(run):
    printed = run("bipartite_tastes.py")
    assert printed["users"] == [f"comedy-fan-{number}" for number in range(20)]
    assert printed["films"] == [f"comedy-film-{number}" for number in range(8)]


def test_synthetic_identities_are_found_at_rest_and_in_a_stream(run):
    printed = run("synthetic_identities.py")
    assert printed["cluster accounts"] == [f"synthetic-{number}" for number in range(9)]
    assert len(printed["cluster details"]) == 8
    assert len(printed["alert shared-identity"]) >= 4
    assert set(printed["alert shared-identity"]) <= set(printed["cluster details"])
