"""Each of the papers' methods does a job of its own in the stream.

In each scene the ring's component of the tensor holds more than the ring. So a test fails if its method
returns that whole component, as it does if the method returns nothing or the tensor is empty.
"""

from itertools import permutations

import pytest

from motifwatch.alerts.scanning import clusters
from motifwatch.core.clustering.scans import EntryCluster
from motifwatch.core.tensor_reader import TensorReader
from tests.alerts.scenes import chain, loop, members, named, parties, points, rings, town


def bystander(payments, hours, kept=0.9):
    """The last payee happens to pay a stranger a sum that is not quite what it received."""
    _, payee, time, amount = payments[-1]
    return [(payee, "stranger", time + hours, kept * amount)]


def closed_group():
    """Each member deals with the two on either side of it, in sums that do not agree."""
    pairs = []
    for n in range(7):
        pairs += [(f"g{n}", f"g{n + 1}"), (f"g{n + 1}", f"g{n - 1}")][: 1 + (n > 0)]
    amounts = [1000.0, 1500.0, 2300.0]
    return [(*pair, 800 + 3 * hour, amounts[hour % 3]) for hour, pair in enumerate(pairs)]


def psmc_scene():
    group = closed_group()
    last = [("g6", "g8", 840, 9000.0)]
    return group + last + bystander(last, 1), {}, [parties(group)]


def mosc_scene():
    """Two rings touch, and a service fed one of them."""
    takings = [(f"p{n}", "venue", 2.5 * n, 40.0 + n % 30) for n in range(300)]
    fed = [("venue", "a0", 799, 7400.0), *chain(named("a", 6), start=800, kept=1)]
    other = chain(["a5", *named("b", 6)], start=815, amount=0.9 * 7310, kept=1)
    return takings + fed + other, {}, [parties(fed), parties(other)]


def motloc_scene():
    faint = chain(named("c", 4), start=800, amount=420.0, kept=1)
    return faint + bystander(faint, 2), {"watchlist": ("c1",)}, [parties(faint)]


def hosploc_scene():
    """Every hop takes longer than τ."""
    slow = [(payer, "hub", 700 + hours, 1500.0 + hours) for hours, payer in enumerate(named("s", 6))]
    slow += [("hub", "out", 820, 9010.0)]
    return slow + bystander(slow, 2), {"watchlist": ("hub",), "min_score": 10}, [parties(slow)]


SCENES = {
    "psmc": psmc_scene,
    "mosc-gl": mosc_scene,
    "mosc-rw": mosc_scene,
    "motloc": motloc_scene,
    "hosploc": hosploc_scene,
}


def found_by(method):
    payments, settings, expected = SCENES[method]()
    alerts = rings(town() + payments, methods=(method,), **settings)
    assert all(alert.methods == [method] for alert in alerts)
    return sorted(map(sorted, map(members, alerts))), sorted(map(sorted, expected))


@pytest.mark.parametrize("method", SCENES)
def test_a_method_returns_its_ring_and_no_more(method):
    found, expected = found_by(method)
    assert found == expected


@pytest.mark.parametrize("method", SCENES)
def test_the_whole_component_would_be_wrong(method, monkeypatch):
    def whole(piece, *_):
        return EntryCluster(list(range(len(piece.weights))), 0.0)

    for name in ("motloc_around", "hosploc_around"):
        monkeypatch.setattr(clusters.scans, name, whole)
    for name in ("psmc_parts", "mosc_parts"):
        monkeypatch.setattr(clusters.scans, name, lambda piece, *_: [whole(piece)])
    found, expected = found_by(method)
    assert found
    assert found != expected


def test_a_closed_group_is_raised_though_no_motif_in_it_reaches_the_threshold(monkeypatch):
    entries, read = [], TensorReader.entry
    monkeypatch.setattr(TensorReader, "entry", lambda *args: entries.append(read(*args)) or entries[-1])
    (alert,) = rings(town() + closed_group())
    assert alert.typology == "circle"
    assert max(entry.weight for entry in entries) < 5


def test_a_faint_ring_needs_its_flag_and_is_raised_within_a_second():
    payments, settings, _ = motloc_scene()
    assert rings(town() + payments) == []
    (alert,) = rings(town(days=33) + payments[:-1], methods=("motloc",), **settings)
    assert (alert.seeds, points(alert)["watchlist"]) == (["c1"], 2)
    assert (alert.raised_at - alert.last_seen).total_seconds() <= 1


def test_only_hosploc_sets_tau_and_order_aside():
    payments, settings, _ = hosploc_scene()
    others = ("motloc", "psmc", "mosc-gl")
    assert rings(town() + payments, methods=others, **settings) == []
    ring = loop(named("r", 5), start=800, amount=None)
    hours = list(permutations(range(5)))[-1]
    backward = [(src, dst, 800 + hour, None) for (src, dst, *_), hour in zip(ring, hours, strict=True)]
    assert rings(town() + backward, order="time", methods=others) == []
    assert [members(alert) for alert in rings(town() + backward, order="time")] == [parties(ring)]


def test_only_mosc_names_the_service_that_fed_a_ring():
    payments, *_ = mosc_scene()
    alerts = rings(town() + payments, methods=("motloc", "hosploc", "psmc"))
    assert len(alerts) == 2
    assert not any("venue" in members(alert) for alert in alerts)
