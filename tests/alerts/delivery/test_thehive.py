import msgspec
import pytest
from hypothesis import example, given, settings, strategies
from markdown_it import MarkdownIt

from motifwatch.alerts.alert import Evidence, Transaction
from motifwatch.alerts.sinks.case_text import markdown
from motifwatch.alerts.sinks.from_settings import open_sinks
from motifwatch.alerts.sinks.settings import TheHiveSettings
from motifwatch.printing import printable
from tests.alerts.delivery.samples import (
    AWKWARD_NAMES,
    CONSOLE,
    LONG_AGO,
    alert,
    deliver,
    delivery,
    eventually,
)
from tests.alerts.delivery.thehive_server import API_KEY, TheHive


@pytest.fixture
def hive(receiver):
    receiver.answer = TheHive()
    return receiver.answer


@pytest.fixture
def sink(receiver, monkeypatch):
    monkeypatch.setenv("THEHIVE_KEY", API_KEY)
    return TheHiveSettings(url=f"{receiver.url}/", token="env:THEHIVE_KEY", organisation="aml")


def observed(theirs):
    return [observable["data"] for observable in theirs["observables"]]


def test_an_alert_arrives_with_its_story_its_accounts_and_its_link(store, receiver, hive, sink):
    deliver(store, sink, alert())
    theirs = hive.alert("a")
    assert (theirs["title"], theirs["severity"]) == ("Loop of 3 accounts, score 7.4", 3)
    assert (theirs["date"], theirs["externalLink"]) == (1_551_438_780_000, f"{CONSOLE}/alerts/a")
    assert theirs["description"].startswith(f"{alert().reason}\n")
    assert "2019-03-01 09:12:00 UTC  A  ->  B  9,800 USD  t0" in theirs["description"]
    assert observed(theirs) == ["A", "B", "C"]
    assert receiver.requests[0].headers["x-organisation"] == "aml"


def test_a_new_revision_updates_it_across_restarts_and_keeps_what_analysts_did(store, hive, sink):
    deliver(store, sink, alert())
    hive.alert("a").update(status="InProgress", tags=[*hive.alert("a")["tags"], "branch 12"])
    deliver(store, sink, alert(revision=2, names="ABCD", severity="critical", typology="layering"))
    (theirs,) = hive.alerts.values()
    assert (theirs["severity"], observed(theirs)) == (4, ["A", "B", "C", "D"])
    assert theirs["tags"] == ["branch 12", "motifwatch-layering", "motifwatch-open"]
    deliver(store, sink, alert(revision=3, status="closed"))
    assert (theirs["status"], theirs["title"][-16:]) == ("InProgress", "(activity ended)")
    assert theirs["tags"] == ["branch 12", "motifwatch-closed", "motifwatch-loop"]
    assert (len(hive.alerts), store.parked()) == (1, [])


def test_a_promoted_case_hears_of_each_revision_once_however_often_it_is_sent(hive, sink):
    (opened,) = open_sinks([sink], console_url=CONSOLE)
    opened.send([alert()])
    hive.alert("a")["caseId"] = "~77"
    opened.send([alert(), alert(revision=2), alert(revision=2)])
    opened.close()
    ((case, comment),) = hive.comments
    assert (case, len(hive.alerts)) == ("~77", 1)
    assert "revision 2" in comment


def test_a_merged_alert_becomes_a_duplicate_unless_that_would_hide_something(store, hive, sink):
    deliver(store, sink, *map(alert, ["kept", "untouched", "worked-on", "orphan"]))
    hive.alert("worked-on")["status"] = "InProgress"
    merges = {"untouched": "kept", "worked-on": "kept", "orphan": "never-delivered"}
    deliver(store, sink, *(alert(id, 2, status="closed", merged_into=into) for id, into in merges.items()))
    assert [hive.alert(id)["status"] for id in merges] == ["Duplicate", "InProgress", "New"]
    assert f"merged into [kept](<{CONSOLE}/alerts/kept>)" in hive.alert("untouched")["description"]


def test_a_huge_alert_stays_within_the_limits(store, hive, sink):
    names = [f"{n}{'🏦' * 3000}" for n in range(150)]
    deliver(store, sink, alert(names=names), alert(revision=2, names=names))
    assert (store.parked(), len(observed(hive.alert("a")))) == ([], 100)
    assert "the first 100 of 150" in hive.alert("a")["description"]


def test_an_unknown_observable_type_is_parked_with_the_reason_and_sent_again_once_set_right(
    store, hive, sink
):
    deliver(store, msgspec.structs.replace(sink, observable_type="iban"), alert())
    assert "ObservableType iban not found" in store.parked()[0].error
    store.resend("analyst")
    deliver(store, sink)
    assert (store.parked(), len(hive.alerts)) == ([], 1)


def test_with_a_wrong_key_alerts_wait(store, hive, sink, monkeypatch):
    monkeypatch.setenv("THEHIVE_KEY", "a-revoked-key")
    with delivery(store, sink) as running:
        store.add([alert()])
        assert "check the credentials" in eventually(lambda: running.stats()[0].error)
    assert (running.stats()[0].waiting, store.parked()) == (1, [])


def test_awkward_names_arrive_as_text(store, hive, sink):
    deliver(store, sink, alert(names=AWKWARD_NAMES))
    theirs = hive.alert("a")
    assert observed(theirs) == [printable(name) for name in AWKWARD_NAMES]
    assert theirs["description"].replace("\n", "").isprintable()
    assert all(printable(name) in theirs["description"] for name in AWKWARD_NAMES)


def structure(description):
    """What a Markdown reader makes of it, and the text that it shows."""
    blocks = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(description)
    tokens = [token for block in blocks for token in block.children or [block]]
    kinds = [token.type for token in tokens if token.type not in ("text", "code_inline")]
    return kinds, "".join(token.content for token in tokens)


PIECES = [*"`*_[]()<>#|\\!&;~-=+.: \n\t1a", "1. ", "```", "&amp;", "http://", *AWKWARD_NAMES]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(strategies.lists(strategies.sampled_from(PIECES), min_size=1, max_size=6).map("".join))
@example("1. a")
@example("12) a")
def test_no_text_from_the_stream_becomes_markdown(text):
    def description(text):
        transactions = [Transaction(text, text, text, LONG_AGO, 1.0, text)]
        evidence = [Evidence("history", 1.0, text)]
        return markdown(
            alert(names=[text], reason=text, evidence=evidence, transactions=transactions), 9, CONSOLE
        )

    kinds, shown = structure(description(text))
    assert kinds == structure(description("plain"))[0]
    assert shown.lstrip().startswith(printable(text).strip())


@pytest.mark.parametrize("address", ["www.example.com", "me@example.com", "http://example.com"])
def test_an_address_in_a_reason_is_code_so_that_no_reader_links_it(address):
    assert markdown(alert(reason=f"They share {address}."), 9, None).startswith(
        f"` They share {address}. `\n"
    )
