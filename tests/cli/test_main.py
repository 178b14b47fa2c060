import csv
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from motifwatch.cli.main import build_app
from motifwatch.errors import InputError
from tests.cli.in_process import command
from tests.outside import run_cli
from tests.stream.service.harness import append, replayed, ring, strangers


def test_version_and_the_short_help():
    assert run_cli("--version").stdout == f"motifwatch {version('motifwatch')}\n"
    assert "refeed" in CliRunner().invoke(build_app(), ["-h"]).stdout
    assert "--rebuild" in command("run", "-h").stdout


def test_an_out_file_named_csv_gets_a_warning_or_with_the_flag_a_row_for_each_alert(tmp_path):
    messages = ring("=cmd") + strangers([400])
    path, out = append(tmp_path / "pay.jsonl", messages), tmp_path / "alerts.csv"
    assert "pass --format csv" in command("replay", path, "--out", out).stderr
    assert out.read_text().splitlines() == replayed(messages)

    assert "warning" not in command("replay", path, "--out", out, "--format", "csv").stderr
    with out.open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["status"], row["transactions"], row["account_ids"][:5]) == ("closed", "5", "'=cmd")
    with pytest.raises(InputError, match="use jsonl or csv"):
        command("replay", path, "--format", "xlsx")
