import json
import os
import pty
import random
import subprocess
from contextlib import suppress

import pytest

from motifwatch.alerts.store.store import Store
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.offline.demo.bank import generate_bank
from tests.cli.in_process import command
from tests.outside import MOTIFWATCH, free_port, run_cli

HEADER = "src,dst,time,amount"


def loop(accounts, day=1):
    hops = enumerate(zip(accounts, [*accounts[1:], accounts[0]], strict=True))
    return [f"{src},{dst},2025-03-{day:02}T{9 + hop:02}:00:00Z,{9800 - 60 * hop}" for hop, (src, dst) in hops]


def write(path, rows):
    path.write_text("\n".join([HEADER, *rows]) + "\n", "utf-8")
    return path


def replay(*arguments):
    return command("replay", *arguments)


def alerts_in(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture
def ring(tmp_path):
    return write(tmp_path / "ring.csv", loop("ABCDE"))


@pytest.fixture(scope="module")
def tied_rows():
    """A small bank whose times are cut to half days, so that nearly every row has the time of many others."""
    rows = [line.split(",") for line in generate_bank(2500, rings=12, days=24, seed=7).csv_lines()][1:]
    return [f"{src},{dst},{int(time) // 43_200 * 43_200},{amount}" for src, dst, time, amount, *_ in rows]


@pytest.mark.parametrize(("flags", "size"), [((), 2500), (("--min-score", 0), 400)], ids=["default", "all"])
def test_alerts_depend_on_neither_batch_size_nor_the_order_of_rows(tmp_path, tied_rows, flags, size):
    def alerts(*files, batch_size=100_000):
        paths = [write(tmp_path / f"{number}.csv", rows) for number, rows in enumerate(files)]
        return replay(*paths, "--batch-size", batch_size, *flags).stdout

    tied_rows = tied_rows[:size]
    shuffled = random.Random(1).sample(tied_rows, len(tied_rows))
    ties_shuffled = sorted(shuffled, key=lambda row: int(row.split(",")[2]))
    expected = alerts(tied_rows)
    assert len({alert["id"] for alert in alerts_in(expected)}) >= 3
    assert ties_shuffled != tied_rows
    assert alerts(tied_rows, batch_size=1) == expected
    assert alerts(tied_rows, batch_size=100) == expected
    assert alerts(ties_shuffled, batch_size=100) == expected
    assert alerts(shuffled[::2], shuffled[1::2]) == expected


def test_a_lone_ring_goes_to_a_pipe_or_a_file_as_json_lines(ring, tmp_path):
    piped = replay(ring)
    out = tmp_path / "alerts.jsonl"
    out.write_text("an earlier run\n")
    assert replay(ring, "--out", out).stdout == ""
    assert out.read_text("utf-8") == piped.stdout == replay(ring, "--out", "-").stdout
    assert {account["id"] for account in alerts_in(piped.stdout)[-1]["accounts"]} == set("ABCDE")
    assert "Raised 1 alert in" in piped.stderr
    assert "shorter than the warm-up of 8d" in piped.stderr


def test_flags_override_the_configuration_file(ring, tmp_path):
    config = tmp_path / "motifwatch.toml"
    config.write_text('tau = "1m"\nmin_score = 5\n')
    too_short = replay(ring, "--config", config)
    assert too_short.stdout == ""
    assert "Raised no alert of score 5 or more" in too_short.stderr
    assert replay(ring, "--config", config, "--tau", "1d").stdout


def test_motifs_and_methods_are_chosen_by_flag(ring):
    (line,) = command(
        "replay", ring, "--motif", "loop:5", "--motif", "triangle", "--method", "mosc-rw"
    ).stdout.splitlines()
    assert json.loads(line)["methods"] == ["mosc-rw"]
    assert not command("replay", ring, "--motif", "a->b, b->c, a->c", "--min-score", 0).stdout


def test_a_watchlisted_account_raises_the_score(ring, tmp_path):
    watchlist = tmp_path / "watchlist.txt"
    watchlist.write_text("C\n")
    plain, watched = (
        alerts_in(replay(ring, *flags).stdout)[-1] for flags in ((), ("--watchlist", watchlist))
    )
    assert watched["score"] > plain["score"]


def test_the_summary_accounts_for_every_row(tmp_path):
    rows = [f"{row},t{number}" for number, row in enumerate(loop("ABCDE"))]
    rows += [rows[0], "F,F,2025-03-01T10:00:00Z,5,t8", "F,G,never,5,t9"]
    path = tmp_path / "mixed.csv"
    path.write_text("\n".join([f"{HEADER},id", *rows]))
    summary = replay(path).stderr
    assert "8 rows: 6 edges, 1 duplicate" in summary
    assert "1 rejected" in summary
    assert "Watched 6 edges (1 self-loop)" in summary


def test_held_alerts_reach_the_store_and_the_summary_but_not_the_output(tmp_path):
    path = write(tmp_path / "rings.csv", loop("ABCDE") + loop("VWXYZ"))
    config = tmp_path / "motifwatch.toml"
    config.write_text("daily_budget = 1\n")
    result = replay(path, "--config", config, "--state", tmp_path / "new" / "state")
    assert len({alert["id"] for alert in alerts_in(result.stdout)}) == 1
    assert "held back 1 more alert" in result.stderr
    with Store(tmp_path / "new" / "state" / "alerts.db") as store:
        assert len({alert.id for alert in store.revisions()}) == 2


def test_sinks_get_the_alerts_unless_they_are_turned_off(ring, tmp_path):
    config, copy = tmp_path / "motifwatch.toml", tmp_path / "copy.jsonl"
    config.write_text(f'[[sinks]]\ntype = "file"\nname = "copy"\npath = "{copy}"\n')
    assert replay(ring, "--config", config, "--no-sinks").stdout
    assert not copy.exists()
    result = replay(ring, "--config", config)
    assert copy.read_text("utf-8") == result.stdout
    assert "to copy." in result.stderr
    with pytest.raises(InputError, match="already reads or writes"):
        replay(ring, "--config", config, "--out", copy)


def test_a_sink_that_stays_down_fails_the_replay_but_loses_no_output(ring, tmp_path):
    config, out = tmp_path / "motifwatch.toml", tmp_path / "alerts.jsonl"
    sink = f'type = "alertmanager"\nname = "pager"\nurl = "http://127.0.0.1:{free_port()}"'
    config.write_text(f'[service]\ndrain_timeout = "200ms"\n[[sinks]]\n{sink}\n')
    assert "pager lacks" in run_cli("replay", ring, "--config", config, "--out", out, status=1).stderr
    assert alerts_in(out.read_text("utf-8"))


def test_the_store_of_another_run_is_left_alone(ring, tmp_path):
    replay(ring, "--state", tmp_path)
    with pytest.raises(InputError, match="holds the alerts of another run"):
        replay(ring, "--state", tmp_path)


def test_searches_that_ran_out_of_budget_are_reported(tmp_path, tied_rows):
    config = tmp_path / "motifwatch.toml"
    config.write_text("search_budget = 8\n")
    summary = replay(write(tmp_path / "bank.csv", tied_rows), "--config", config).stderr
    assert "Searches cut off by their budget" in summary


@pytest.mark.parametrize("flaw", ["missing", "no accounts", "bad last row", "bad setting", "bad state"])
def test_unusable_input_leaves_an_earlier_output_alone(ring, tmp_path, flaw):
    out, other, flags = tmp_path / "alerts.jsonl", tmp_path / "other.csv", ["--strict"]
    out.write_text("an earlier run\n")
    if flaw == "no accounts":
        other.write_text("colour,size\nred,large\n")
    elif flaw != "missing":
        write(other, loop("VWXYZ") + ["F,G,never,5"] * (flaw == "bad last row"))
        flags += {"bad setting": ["--tau", "soon"], "bad state": ["--state", ring / "state"]}.get(flaw, [])
    with pytest.raises(InputError):
        replay(ring, other, "--out", out, *flags)
    assert out.read_text() == "an earlier run\n"


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("ring.csv", "already reads"),
        ("link.csv", "already reads"),
        (".", "is a folder"),
        ("no/a", "does not exist"),
    ],
)
def test_an_output_that_cannot_be_is_refused(ring, tmp_path, out, message):
    (tmp_path / "link.csv").symlink_to(ring)
    before = ring.read_text()
    with pytest.raises(InputError, match=message):
        replay(ring, "--out", tmp_path / out)
    assert ring.read_text() == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_an_error_that_names_the_file(ring):
    with pytest.raises(MotifwatchError, match="cannot write to /dev/full: No space left"):
        replay(ring, "--out", "/dev/full")


def test_a_terminal_gets_text_and_obeys_no_account_name(tmp_path):
    path = write(tmp_path / "ring.csv", loop(["[red]A", "B\u202eB", "C\x1b]0;C", ":smile:", "E"]))
    screen, terminal = pty.openpty()
    with subprocess.Popen([*MOTIFWATCH, "replay", path], stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while more := os.read(screen, 65_536):
                shown += more
    os.close(screen)
    text = shown.decode()
    assert process.returncode == 0, text
    assert all(part in text for part in ("loop, score", "[red]A", r"B\u202eB", r"C\x1b]0;C", ":smile:"))
    assert not any(part in text for part in ("\u202e", "\x1b]0;", '"schema"'))
