"""The public samples of layouts, and of exact counts, through the commands."""

import csv
import json

import pytest

from motifwatch.errors import InputError
from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.formats.settings import parse_columns
from tests.cli.in_process import command
from tests.stream.service.harness import lines_of, run_to_end, settings_in


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def outcome_of(lines, row):
    """In the words of the row, and the sum of the one alert that stands."""
    last = {alert["id"]: alert for alert in map(json.loads, lines)}
    standing = [
        alert for alert in last.values() if alert.get("closed_because") not in ("withdrawn", "merged")
    ]
    if len(standing) != 1:
        return f"{len(standing) or 'no'} open alert", ""
    total = sum(each["amount"] for each in standing[0]["transactions"])
    return "alert" if row["outcome"] == "alert" else standing[0]["typology"], f"{total:.0f}"


def findings(path, row, folder):
    """Pairs of what was found and what the row expects."""
    flags = ["--columns", row["columns"]] if row["columns"] else []

    def followed():
        columns = {"input.columns": parse_columns(row["columns"])}
        run_to_end(folder, FollowedFile(path, settings_in(folder, columns).input, to_the_end=True), columns)
        return lines_of(folder / "out.jsonl")

    doors = [lambda: command("replay", path, *flags, "--out", "-").stdout.splitlines()]
    doors += [followed] * (path.suffix != ".json")
    if row["outcome"] == "refused":
        for door in [lambda: command("inspect", path), *doors]:
            with pytest.raises(InputError):
                door()
        return
    inspected = json.loads(command("inspect", path, *flags, "--json").stdout)
    yield from ((str(inspected[name]), row[name]) for name in ("edges", "first_time") if row[name])
    for door in doors if row["outcome"] else ():
        yield outcome_of(door(), row), (row["outcome"], row["sum"])


def test_each_layout_is_read_as_its_system_meant_it(data, tmp_path):
    wrong = []
    for row in rows_of(data / "messages" / "expected.csv"):
        (folder := tmp_path / row["file"]).mkdir()
        found = findings(data / "messages" / row["file"], row, folder)
        wrong += [(row["file"], *pair) for pair in found if pair[0] != pair[1]]
    assert wrong == []


def test_the_counts_of_motifs(data):
    for row in rows_of(data / "motif-counts.csv"):
        flags = [part for name in ("motif", "tau", "order") for part in (f"--{name}", row[name])]
        result = json.loads(command("motifs", data / "temporal" / row["file"], *flags, "--json").stdout)
        assert (result["count"], result["exact"]) == (int(row["count"]), True), row
