import csv
import io
import json
import re
from datetime import timedelta

import jsonschema
import openapi_spec_validator
import pytest

from motifwatch.alerts.directives import Directive
from motifwatch.alerts.store.database import StoreUnavailableError
from motifwatch.stream.service.console_hooks import Hooks, Progress
from motifwatch.times import DAY, to_microseconds
from tests.console.rings import HOSTILE, SHAPES, START, alert_of, fan_out, loop


def listed(client, **query):
    return [alert["id"] for alert in client.get("/api/alerts", params=query).json()["alerts"]]


def rows_of(reply):
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"), newline="")))


def test_the_queue_is_filtered_sorted_and_paged(store, client):
    store.add(
        [
            alert_of(fan_out(12), "fan", typology="fan-out", score=9.0, held="budget"),
            alert_of(loop(["x/y", "z"]), "pair", score=4.5, status="closed"),
        ]
    )
    assert listed(client) == ["fan", "a1", "pair"]
    assert listed(client, sort="accounts", descending="false", limit=1, offset=1) == ["a1"]
    assert listed(client, held="true") == listed(client, typology="fan-out", status="") == ["fan"]
    assert listed(client, account="x/y") == listed(client, status="closed") == ["pair"]
    assert listed(client, since="2026-03-02") == ["fan"]
    assert listed(client, until="2026-03-01", min_score=5) == ["fan", "a1"]


def test_an_alert_is_served_whole_in_every_revision(store, client):
    large = alert_of(fan_out(10_000), revision=2)
    store.add([large])
    assert client.get("/api/alerts/a1").json() == json.loads(large.to_json())
    assert len(client.get("/api/alerts/a1?revision=1").json()["accounts"]) == 5
    assert [alert["revision"] for alert in client.get("/api/alerts/a1/revisions").json()] == [1, 2]
    assert len(rows_of(client.get("/api/alerts/a1/transactions.csv"))) == 9_999


def test_verdicts_and_comments_add_up_to_an_audit_trail(client):
    client.post("/api/alerts/a1/verdict", json={"verdict": "investigating", "actor": "ana"})
    client.post("/api/alerts/a1/verdict", json={"verdict": "suspicious", "comment": "one owner"})
    review = client.post("/api/alerts/a1/verdict", json={"comment": "filed"}).json()
    assert review["verdict"] == "suspicious"
    assert [(entry["actor"], entry["detail"], entry["comment"]) for entry in review["audit"]] == [
        ("api", "", "filed"),
        ("api", "suspicious", "one owner"),
        ("ana", "investigating", ""),
    ]
    assert client.get("/api/audit?limit=1&offset=1").json() == review["audit"][1:2]
    assert listed(client, verdict="none") == []


def test_any_account_can_be_flagged_and_unflagged(store, client):
    for account in HOSTILE:
        assert client.post("/api/flags", json={"account": account}).status_code == 202
    assert [flag["account"] for flag in client.get("/api/flags").json()] == HOSTILE
    for account in HOSTILE:
        assert client.delete("/api/flags", params={"account": account}).status_code == 202
    assert client.get("/api/flags").json() == []
    expected = [Directive(action, account) for action in ("flag", "unflag") for account in HOSTILE]
    assert [entry.directive for entry in store.journal.pending()] == expected


def test_a_snooze_is_pending_then_in_force_then_over(store, serve):
    clock = [START]
    client = serve(Hooks(metrics=bytes, progress=lambda: Progress(clock=clock[0])))
    client.post("/api/snoozes", json={"account": "A", "duration": "2d", "comment": "payroll"})
    assert client.get("/api/snoozes").json()[0]["pending"]

    (entry,) = store.journal.pending()
    assert entry.directive == Directive("snooze", "A", 2 * DAY, "payroll")
    store.journal.stamp(entry.seq, 0, to_microseconds(START))
    (snooze,) = client.get("/api/snoozes").json()
    assert (snooze["pending"], snooze["since"], snooze["duration"]) == (False, "2026-03-01T09:12:00Z", "2d")

    clock[0] += timedelta(days=3)
    assert client.get("/api/snoozes").json() == []


def test_a_parked_delivery_is_sent_again(store, client):
    outbox = store.outbox("hive")
    outbox.park(outbox.peek(1)[0], "400: too long")
    assert [(each["sink"], each["error"]) for each in client.get("/api/parked").json()] == [
        ("hive", "400: too long")
    ]
    assert client.post("/api/parked/resend", json={"sink": "other"}).json() == {"queued": 0}
    assert outbox.peek(1) == []
    assert client.post("/api/parked/resend", json={}).json() == {"queued": 1}
    assert outbox.peek(1)[0].alert.id == "a1"


def test_a_wrong_request_is_told_why_and_changes_nothing(store, client):
    verdict = "/api/alerts/a1/verdict"
    for method, path, body, status, words in [
        ("GET", "/api/alerts?sort=size", "", 400, "last_seen"),
        ("GET", "/api/alerts?minscore=3", "", 400, "min_score"),
        ("GET", "/api/alerts?min_score=nan", "", 400, "min_score"),
        ("GET", "/api/alerts?limit=-1", "", 400, "limit"),
        ("GET", "/api/alerts.csv?since=yesterday", "", 400, "since"),
        ("GET", "/api/alerts/a2", "", 404, "no alert 'a2'"),
        ("GET", "/api/alerts/a1?revision=7", "", 404, "latest is 1"),
        ("GET", "/api", "", 404, "/api/openapi.json"),
        ("PUT", "/api/flags", "", 405, "Method"),
        ("POST", "/api/alerts/a2/verdict", '{"comment": "x"}', 404, "no alert"),
        ("POST", verdict, '{"verdict": "guilty"}', 400, "false-positive"),
        ("POST", verdict, '{"comments": "x"}', 400, "verdict, comment"),
        ("POST", verdict, "{}", 400, "nothing to record"),
        ("POST", verdict, "verdict=suspicious", 400, "not a JSON object"),
        ("POST", verdict, b'{"comment": "\xff"}', 400, "UTF-8"),
        ("POST", verdict, '{"comment": "\\ud800"}', 400, "UTF-8"),
        ("POST", verdict, " " * 140_000, 413, "bytes"),
        ("POST", "/api/flags", '{"account": 7}', 400, "account"),
        ("POST", "/api/flags", '{"account": " "}', 400, "blank"),
        ("POST", "/api/snoozes", '{"account": "A", "duration": "soon"}', 400, "4d"),
        ("POST", "/api/snoozes", '{"account": "A", "duration": "0"}', 400, "duration"),
    ]:
        reply = client.request(method, path, content=body)
        assert (reply.status_code, words in reply.json()["error"]) == (status, True), (path, reply.text)
    assert store.audit() == []


def test_a_store_that_cannot_be_written_answers_503(store, client, monkeypatch):
    def full(*_):
        raise StoreUnavailableError("the disk is full")

    monkeypatch.setattr(store, "judge", full)
    reply = client.post("/api/alerts/a1/verdict", json={"verdict": "suspicious"})
    assert (reply.status_code, reply.json()) == (503, {"error": "the disk is full"})


def test_the_queue_is_exported_past_its_first_page_and_under_its_filters(store, client):
    store.add(alert_of(SHAPES["loop-2"], f"b{number}", score=5.0) for number in range(600))
    assert len(rows_of(client.get("/api/alerts.csv"))) == 601
    (row,) = rows_of(client.get("/api/alerts.csv?min_score=7"))
    assert (row["id"], row["score"], row["first_seen"]) == ("a1", "7.4", "2026-03-01T09:12:00Z")
    assert row["account_ids"] == "A00000; A00001; A00002; A00003; A00004"


def test_the_page_and_the_exports_agree_on_when_it_was_raised_and_have_the_verdict(store, client):
    store.add([alert_of(SHAPES["fed-loop"], revision=2, moved={"USD": 9800.5, "EUR": 12.0})])
    client.post("/api/alerts/a1/verdict", json={"verdict": "suspicious", "comment": "=why", "actor": "ana"})
    (row,) = rows_of(client.get("/api/alerts.csv"))
    assert list(row).index("account_ids") == 15
    wanted = ("moved", "moved_currency", "verdict", "verdict_by", "verdict_comment")
    assert [row[name] for name in wanted] == ["9800.5", "USD", "suspicious", "ana", "'=why"]
    shown = dict(
        re.findall(r'<dt>([\w ]*raised)</dt><dd><time datetime="(.{19})', client.get("/alerts/a1").text)
    )
    assert shown == {"First raised": row["first_raised_at"][:19], "Revision 2 raised": row["raised_at"][:19]}
    case = client.get("/api/alerts/a1/case").json()
    assert (case["verdict"], case["first_raised_at"]) == ("suspicious", row["first_raised_at"])


def test_names_stay_text_in_a_spreadsheet(store, client):
    names = [*HOSTILE, "+1", "-2", " =3", "\t=4", "007"]
    store.add([alert_of(loop(names), "odd", reason="=HYPERLINK(1)")])
    transactions = client.get("/api/alerts/odd/transactions.csv")
    assert [row["src"] for row in rows_of(transactions)] == [
        HOSTILE[0],
        HOSTILE[1],
        "'=cmd()|' /C calc'!A0",
        "two\nlines\r'\n'@SUM(1)",
        "\\x1b[31mred\\x1b]0;title\\x07",
        HOSTILE[5],
        HOSTILE[6],
        "x;'=1+1",
        "\\u202egnp.exe",
        HOSTILE[9],
        *("'+1", "'-2", "' =3", "'\t'=4", "007"),
    ]
    for reply in (transactions, client.get("/api/alerts.csv")):
        assert reply.headers["content-disposition"].startswith("attachment")
        for separator in ",;\t":
            table = csv.reader(io.StringIO(reply.text, newline=""), delimiter=separator)
            assert not [cell for row in table for cell in row if cell.strip().startswith(tuple("=+-@"))]


@pytest.mark.parametrize("hooks", [None, Hooks(metrics=bytes)], ids=["finished", "live"])
def test_every_operation_answers_as_the_description_says(store, serve, lookups, hooks):
    client = serve(hooks, lookups=lookups)
    document = client.get("/api/openapi.json").json()
    openapi_spec_validator.validate(document)
    outbox = store.outbox("hive")
    outbox.park(outbox.peek(1)[0], "refused")
    given = {"account": "A00000", "comment": "why"}

    operations = [
        (method, path, each) for path, item in document["paths"].items() for method, each in item.items()
    ]
    assert len(operations) == 22
    # Changes go first and removals last, so that no list is empty when it is checked.
    for method, path, operation in sorted(operations, reverse=True, key=lambda each: each[0]):
        body = None
        if "requestBody" in operation:
            name = operation["requestBody"]["content"]["application/json"]["schema"]["$ref"].split("/")[-1]
            fields = document["components"]["schemas"][name]["properties"]
            body = {field: value for field, value in given.items() if field in fields}
        required = [
            each["name"] for each in operation["parameters"] if each["required"] and each["in"] == "query"
        ]
        reply = client.request(
            method, path.format(id="a1"), json=body, params={name: given[name] for name in required}
        )
        media_type = reply.headers["content-type"].partition(";")[0]
        schema = operation["responses"][str(reply.status_code)]["content"][media_type]["schema"]
        content = reply.text if media_type == "text/csv" else reply.json()
        assert content
        jsonschema.validate(content, schema | {"components": document["components"]})
