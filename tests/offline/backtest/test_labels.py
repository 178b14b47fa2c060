import pytest

from motifwatch.core.edges import EdgeBatch
from motifwatch.offline.backtest.labels import read_labels


def labelled(hops, labels, typologies=None, times=None, tau=10):
    src, dst = zip(*hops.split(), strict=True)
    edges = EdgeBatch.of(src, dst, times or range(len(src)))
    return read_labels(edges, labels, typologies or [""] * len(src), tau)


def accounts(labels):
    return sorted("".join(sorted(ring.accounts)) for ring in labels.rings)


@pytest.mark.parametrize(
    ("values", "rings", "are_ids"),
    [
        (["", "", "", "7", "8"], ["ab", "bc"], True),
        (["", "", "", "0", "8"], ["ab", "bc"], True),
        (["0", "0", "0", "7", "8"], ["ab", "bc"], True),
        (["-1", "-1", "-1", "0", "2"], ["ab", "bc"], True),
        (["0", "0", "5", "7", "7"], ["abc", "uvwx", "yz"], True),
        (["0", "0", "0", "1", "1"], ["abc"], False),
        (["0.0", "", "0.0", "1.0", "1.0"], ["abc"], False),
        (["False", "no", " ", "True", "YES"], ["abc"], False),
        (["0", "0", "0", "0", "0"], [], False),
    ],
)
def test_labels_are_ids_or_yes_and_no(values, rings, are_ids):
    labels = labelled("uv wx yz ab bc", values)
    assert (accounts(labels), labels.are_ids) == (rings, are_ids)


def test_ids_0_and_1_are_ids_where_each_has_a_typology_and_other_rows_have_neither():
    labels = labelled("uv ab bc", ["", "0", "1"], ["", "cycle", "fan_in"])
    assert accounts(labels) == ["ab", "bc"]


def test_yes_edges_are_one_ring_while_they_meet_within_tau():
    labels = labelled("ab xy bc cd", ["1"] * 4, times=[0, 5, 10, 21])
    assert accounts(labels) == ["abc", "cd", "xy"]
    assert [(ring.first_us, ring.last_us) for ring in labels.rings] == [(0, 10), (5, 5), (21, 21)]


@pytest.mark.parametrize(
    ("hops", "shape"),
    [
        ("ab bc cd da ab", "loop"),
        ("ah bh ch", "fan-in"),
        ("ha hb hc", "fan-out"),
        ("sa sb sc at bt ct", "scatter-gather"),
        ("ah bh hc hd", "gather-scatter"),
        ("ab bc cd", "other"),
        ("ab bc", "other"),
        ("ab", "other"),
    ],
)
def test_a_ring_without_a_typology_is_named_by_its_shape(hops, shape):
    (ring,) = labelled(hops, ["r"] * len(hops.split())).rings
    assert ring.typology == shape


def test_targets_are_large_enough_fit_the_window_and_have_a_watched_shape_if_the_file_names_any():
    def targets(typologies, min_accounts, window):
        labels = labelled("ab bc de ef gh", ["p", "p", "q", "q", "r"], typologies, times=[0, 5, 6, 7, 8])
        return sorted(ring.typology for ring in labels.targets(min_accounts, window))

    shapes = ["Cycle", "Cycle", "stack", "stack", "FAN_IN"]
    assert targets(shapes, 2, 5) == ["fan-in", "loop"]
    assert targets(shapes, 3, 5) == ["loop"]
    assert targets(shapes, 2, 4) == ["fan-in"]
    assert targets(["mules", "mules", "stack", "stack", "scam"], 2, 5) == ["mules", "scam", "stack"]
