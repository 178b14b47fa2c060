import gzip
import json
from itertools import combinations

import networkx as nx
import pytest
from typer.testing import CliRunner

from motifwatch.cli.cluster_report import METHODS
from motifwatch.cli.main import build_app
from motifwatch.errors import InputError
from motifwatch.offline.truth import Truth
from tests.outside import run_cli

BARBELL = [*combinations("abcd", 2), *combinations("wxyz", 2), ("d", "w"), ("z", "tail")]


def invoke(*arguments):
    done = CliRunner().invoke(
        build_app(("cluster",)), ["cluster", *map(str, arguments)], catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
    return done


def cluster(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout, parse_constant=pytest.fail)


def accounts(result):
    return sorted(" ".join(found["accounts"]) for found in result["clusters"])


@pytest.fixture
def write(tmp_path):
    def write_rows(rows, name="graph.txt", delimiter=" "):
        (tmp_path / name).write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
        return tmp_path / name

    return write_rows


@pytest.mark.parametrize(
    ("name", "flags", "gl", "rw"),
    [
        ("karate", [], 0.837, 1.0),
        ("dolphins", [], 0.889, 0.889),
        ("dolphins", ["--criterion", "triangle-conductance"], 1.0, 0.889),
        ("football", ["--clusters", 12], 0.900, 0.924),
        ("polbooks", ["--clusters", 3], 0.542, 0.574),
        ("polblogs", ["--mix", "auto", "--criterion", "triangle-conductance"], 0.7, 0.7),
    ],
)
def test_mosc_reaches_the_published_nmi(data, name, flags, gl, rw):
    graph = data / "graphs" / name
    for method, expected in (("mosc-gl", gl), ("mosc-rw", rw)):
        result = cluster(f"{graph}.edges", "--method", method, "--truth", f"{graph}.labels", *flags)
        assert result["truth"]["nmi"] >= expected - 0.02


def test_the_errors_on_karate_are_those_of_the_papers_table(write):
    karate = nx.karate_club_graph()
    labels = write(((member, club[0]) for member, club in karate.nodes(data="club")), "clubs.txt")
    truth = cluster(write(karate.edges), "--method", "mosc-rw", "--truth", labels)["truth"]
    errors = [truth[f"misclustered_{name}"] for name in ("nodes", "edges", "triangles")]
    assert errors == pytest.approx([0.029, 0.026, 0.022], abs=5e-4)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        *((method, [["a b c d"]]) for method in ("hosploc", "motloc", "nibble")),
        *((method, [["a b c d"], ["w x y z"]]) for method in ("psmc", "psmc+")),
        *((method, [["a b c d", "w x y z tail"]]) for method in ("hosgrap", "mosc-gl", "mosc-rw")),
    ],
)
def test_each_method_cuts_the_bridge_whatever_the_order_of_rows(write, method, expected):
    result = cluster(write(BARBELL), "--method", method, "--seed", "a")
    assert accounts(result) in expected
    assert result["clusters"][0]["conductance"] == (pytest.approx(1 / 13) if method == "nibble" else 0)
    assert result["note"] is None
    assert cluster(write(BARBELL[::-1]), "--method", method, "--seed", "a") == result


def test_times_bind_motloc_and_psmc_by_default_and_hosploc_on_request(write):
    days = [("a", "b", 1), ("b", "c", 2), ("c", "a", 9)]
    rows = [("src", "dst", "time"), *((src, dst, f"2026-03-0{day}") for src, dst, day in days)]
    loop = (write(rows, "pay.csv", ","), "--motif", "a->b, b->c, c->a", "--seed", "a", "--method")
    for flags in (["hosploc"], ["motloc", "--tau", "8d"], ["psmc", "--ignore-time"]):
        assert accounts(cluster(*loop, *flags)) == ["a b c"]
    for flags in (["motloc"], ["psmc"], ["hosploc", "--tau", "4d"]):
        result = cluster(*loop, *flags)
        assert (result["clusters"], result["tau"]) == ([], "4d")
        assert "--ignore-time" in result["note"]


def test_a_third_column_of_small_numbers_is_time_when_time_is_asked_for(write):
    flags = (write([(1, 2, 0), (2, 3, 50), (3, 1, 5000)]), "--method", "psmc")
    assert accounts(cluster(*flags)) == accounts(cluster(*flags, "--tau", "2h")) == ["1 2 3"]
    assert accounts(cluster(*flags, "--tau", "1h")) == []
    assert "have no times" in invoke(write(BARBELL), "--method", "psmc", "--tau", "1h").stderr


def test_signs_come_from_the_file(write):
    rows = [("src", "dst", "sign"), ("a", "b", 1), ("b", "c", 1), ("a", "c", -1)]
    flags = (write(rows, "trust.csv", ","), "--method", "hosploc", "--seed", "a", "--signed")
    assert "no stable or undecided triangle" in cluster(*flags, "balance")["note"]
    assert accounts(cluster(write([*rows[:3], ("a", "c", 1)], "trust.csv", ","), *flags[1:], "status")) == [
        "a b c"
    ]


def test_a_poor_cut_in_a_large_dense_graph_points_to_a_wider_walk(write):
    flags = (write(nx.gnp_random_graph(140, 0.8, seed=1).edges), "--method", "hosploc", "--seed", 0)
    assert "--support 500000" in cluster(*flags, "--t-max", 3)["note"]
    assert cluster(*flags, "--t-max", 3, "--support", 500_000)["note"] is None


def test_an_empty_answer_says_why(write):
    result = cluster(write(BARBELL), "--method", "hosploc", "--seed", "tail")
    assert (result["clusters"], result["note"][:32]) == ([], "Account tail lies in no triangle")
    result = cluster(write(BARBELL), "--method", "nibble", "--seed", "a", "--c1", 0.001)
    assert (result["clusters"], result["note"][:15]) == ([], "No cut around a")
    assert (
        "Only 2 of the 5"
        in cluster(write(BARBELL), "--method", "hosgrap", "--clusters", 5, "--phi", 0)["note"]
    )
    for method in METHODS.keys() - {"nibble"}:
        result = cluster(write([(1, 2), (2, 3), (3, 4)]), "--method", method, "--seed", 1)
        assert result["note"].startswith("The graph has no triangle")
        assert accounts(result) == (["1 2", "3 4"] if method.startswith("mosc") else [])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "louvain"], "'louvain' is unknown"),
        (["--method", "hosploc"], "--seed ACCOUNT"),
        (["--method", "motloc", "--seed", "q"], "'q' is not among the graph's 9 accounts"),
        (["--method", "mosc-gl", "--mix", "half"], "mix: 'half'"),
        (["--method", "psmc", "--tau", "1d", "--ignore-time"], "one or the other"),
        (["--method", "psmc", "--truth", "absent.txt"], "absent.txt: cannot open it"),
        (
            ["--method", "psmc", "--truth", __file__.replace("test_cluster", "__init__")],
            "none of the graph's",
        ),
    ],
)
def test_a_wrong_call_is_refused(write, flags, message):
    with pytest.raises(InputError, match=message):
        invoke(write(BARBELL), *flags)


def test_true_groups_may_be_labels_or_communities(write):
    labels = [("account", "group"), *((name, "left" if name < "e" else "right") for name in "abcdwxyz")]
    for truth in (write(labels, "labels.csv", ","), write(["abcd", "wxyz"], "communities.txt")):
        printed = invoke(write(BARBELL), "--method", "mosc-gl", "--truth", truth).stdout
        assert (
            "Against the true groups: accounts 8, f1 0.9444, nmi 1.0000, misclustered nodes 0.0000" in printed
        )
        assert "triangle density 1.0000" in printed


@pytest.mark.parametrize(
    "content",
    [
        "Clubs in 2026\n\naccount;group\na;x, y\nb;x, y\nc;z\nd;\n;\n".encode("utf-16"),
        gzip.compress(b"a,x,Ann\rb,x,Bo\rc,z,Cy\rd,,Di\r"),
        b"a Mr. Hi\nb  Mr. Hi\nc\tMr. Lo\nunknown Mr. Lo\n",
        b"# communities\na b unknown\nc\n",
        "group,account\nx y,a\nx\xa0y,b\nz,c\n".encode(),
    ],
    ids=["titled", "three columns", "spaces", "communities", "group first"],
)
def test_true_groups_are_read_as_people_save_them(tmp_path, content):
    (tmp_path / "truth").write_bytes(content)
    assert Truth(tmp_path / "truth", None).groups(set("abcd")) == [{"a", "b"}, {"c"}]


def test_true_groups_in_a_code_page_are_read_with_a_note(tmp_path, capsys):
    (tmp_path / "truth").write_bytes("a,x\nJosé,x\n".encode("cp1252"))
    assert Truth(tmp_path / "truth", None).groups({"a", "José"}) == [{"a", "José"}]
    assert "line 2 is not UTF-8" in capsys.readouterr().err
    with pytest.raises(InputError, match="line 2 is not ascii"):
        Truth(tmp_path / "truth", "ascii")


def test_names_cannot_command_the_terminal(write):
    rows = [("src", "dst"), *combinations(["a\x1b[2J", "b c", "d"], 2)]
    printed = invoke(write(rows, "odd.csv", ","), "--method", "psmc").stdout
    assert 'd "b c" a\\x1b[2J' in printed


def test_an_empty_file_is_explained(write):
    for method in ("psmc", "psmc+", "hosgrap", "mosc-gl"):
        result = cluster(write([]), "--method", method)
        assert (result["clusters"], result["note"]) == ([], "The file has no edge between two accounts.")
    done = run_cli("cluster", write([]), "--method", "hosploc", "--seed", "a", status=2)
    assert "error: seed: 'a' is not among the graph's 0 accounts" in done.stderr
