import json

import pytest
from typer.testing import CliRunner

from motifwatch.cli.main import build_app
from motifwatch.errors import InputError
from tests.outside import run_cli

TEXT = (
    "id,payer,payee,date,memo,status\n"
    "1,0xAB,b\x1b[2J,03/04/2026,,\n"
    "1,0xab,b\x1b[2J,03/04/2026,,\n"
    "2,c,c,05/04/2026,,\n"
    "3,c,d,05/04/2026,,failed\n"
    "4,c,,05/04/2026,,\n"
)


@pytest.fixture
def inspect(tmp_path):
    path = tmp_path / "payments.csv"
    path.write_text(TEXT)

    def run(*flags):
        arguments = ["inspect", str(path), *map(str, flags)]
        return CliRunner().invoke(build_app(("inspect",)), arguments, catch_exceptions=False).stdout

    return run


def test_json_from_standard_input_accounts_for_every_row():
    result = json.loads(run_cli("inspect", "-", "--json", "--date-order", "dmy", input=TEXT).stdout)
    counts = {
        "rows": 5,
        "edges": 2,
        "duplicates": 1,
        "skipped": 1,
        "rejected": 1,
        "accounts": 3,
        "self_loops": 1,
    }
    assert result.items() >= counts.items()
    assert (result["first_time"], result["last_time"]) == ("2026-04-03T00:00:00Z", "2026-04-05T00:00:00Z")
    assert result["columns"] == {
        "src": "payer",
        "dst": "payee",
        "time": "date",
        "id": "id",
        "status": "status",
    }
    assert [(row["row"], row["reason"]) for row in result["rejections"]] == [(6, "missing_field")]


def test_text_shows_what_was_understood_and_obeys_no_escape(inspect, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text('[input]\ndate_order = "mdy"\ncolumns = { src = "payee" }\n')
    text = inspect("--config", config, "--columns", "dst=payer")
    for fact in (
        "src        payee",
        "dst        payer",
        "not used   memo",
        "from 2026-03-04",
        r"src=b\x1b[2J",
    ):
        assert fact in text


def test_strict_stops_at_the_first_rejected_row(inspect):
    with pytest.raises(InputError, match="line 6: dst is empty"):
        inspect("--date-order", "dmy", "--strict")


def test_each_status_and_kind_is_listed_with_what_became_of_it(inspect, tmp_path):
    rows = ["1,pending,Transfer", "1,returned,Transfer", "2,X9,Transfer", "3,X9,Transfer", "4,Z,Approval"]
    (tmp_path / "payments.csv").write_text(
        "from,to,time,id,status,type\n" + "".join(f"a,b,1,{row}\n" for row in rows)
    )
    result = json.loads(inspect("--json", "--statuses", "z=moved"))
    assert [(each["value"], each["rows"], each["meaning"]) for each in result["statuses"]] == [
        ("X9", 2, "unknown"),
        ("Z", 1, "moved"),
        ("pending", 1, "pending"),
        ("returned", 1, "failed"),
        ("Transfer", 4, "moved"),
        ("Approval", 1, "ignored"),
    ]
    assert (result["edges"], result["skipped"], result["withdrawn"]) == (2, 3, 1)
    assert "1  Approval: skipped, as it moves no money" in inspect()
