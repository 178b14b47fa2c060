import re

from motifwatch.alerts.alert import Evidence
from motifwatch.console.lookups import Lookups
from tests.console.rings import SHAPES, alert_of, fan_out, layering


def alerts_on(reply):
    return re.findall(r'class="title" href="/alerts/([^"]+)"', reply.text)


def test_the_queue_leaves_out_merged_alerts_and_has_a_view_of_them_and_of_held_ones(store, client):
    hops = SHAPES["loop-2"]
    store.add(
        [alert_of(hops, "gone", status="closed", merged_into="a1"), alert_of(hops, "kept", held="budget")]
    )
    assert alerts_on(client.get("/")) == ["a1", "kept"]
    assert alerts_on(client.get("/?merged=true")) == ["gone"]
    assert alerts_on(client.get("/?held=true")) == ["kept"]
    assert "budget of alerts was used up" in client.get("/alerts/kept").text
    assert 'merged into <a class="id" href="/alerts/a1">' in client.get("/alerts/gone").text
    assert 'href="/alerts/gone"' in client.get("/alerts/a1").text


def test_the_export_link_gives_what_the_queue_shows_on_all_its_pages(store, client):
    store.add(alert_of(SHAPES["loop-2"], f"b{number}", score=5.0) for number in range(30))
    store.add([alert_of(SHAPES["loop-2"], "b-merged", merged_into="a1")])
    pages = [client.get(f"/?text=b&page={page}") for page in (1, 2)]
    shown = [id for page in pages for id in alerts_on(page)]
    export = re.search(r'href="(/api/alerts.csv[^"]*)"', pages[1].text)[1].replace("&amp;", "&")
    assert [line.split(",")[0] for line in client.get(export).text.splitlines()[1:]] == shown
    assert len(shown) == 30


def test_an_alert_shows_its_evidence_its_revisions_and_its_relatives(store, client):
    store.add(
        [alert_of(SHAPES["fed-loop"], revision=2, related=["b", "pruned"]), alert_of(SHAPES["loop-2"], "b")]
    )
    latest, first = client.get("/alerts/a1").text, client.get("/alerts/a1?revision=1").text
    for words in ("Loop of 8 accounts", "All pairs are new.", "+6.0", "+3 accounts", 'href="/alerts/b"'):
        assert words in latest
    assert "Loop of 5 accounts" in first
    assert "Show the latest, revision 2" in first


def test_a_huge_alert_makes_a_small_page_from_which_any_account_can_be_reached(store, client):
    store.add([alert_of(layering(10_000), "huge")])
    assert len(client.get("/alerts/huge").content) < 400_000
    last = client.get("/alerts/huge?page=99999&accounts_page=400").text
    assert "Page 600 of 600" in last
    assert "Page 400 of 400" in last
    focused = client.get("/alerts/huge?account=M04000").text
    assert re.findall(r'class="name middle"[^>]*>(\w+)', focused) == ["COLLECT0", "M04000", "SINK0"]


def test_an_alert_with_empty_lists_still_has_a_page(store, client):
    empty = {"transactions": [], "evidence": [], "seeds": [], "motifs": {}}
    store.add(
        [alert_of(SHAPES["fan-200"], "b", **empty), alert_of(SHAPES["loop-2"], "c", accounts=[], **empty)]
    )
    for path in ("/alerts/b", "/alerts/c", "/alerts/a1?account=stranger"):
        assert "0 transactions" in client.get(path).text


def test_a_wrong_address_gets_a_page_that_says_so(client):
    for path, status, words in [
        ("/alerts/<b>", 404, "&lt;b&gt;"),
        ("/?page=0", 400, "page"),
        ("/x", 404, "Not"),
    ]:
        reply = client.get(path)
        assert (reply.status_code, reply.headers["content-type"]) == (status, "text/html; charset=utf-8")
        assert words in re.search(r'role="alert">(.*)<', reply.text)[1]


def test_the_queue_shows_sorts_and_filters_by_money_moved_at_the_given_rates(store, serve):
    moved = {"yen": {"JPY": 50_000.0}, "usd": {"USD": 900.0}}
    store.add(alert_of(SHAPES["loop-2"], id, moved=sums) for id, sums in moved.items())
    client = serve(lookups=Lookups(rates=lambda: {"JPY": 0.007, "USD": 1}))
    assert alerts_on(client.get("/?sort=moved")) == ["usd", "yen", "a1"]
    assert alerts_on(client.get("/?min_moved=400")) == ["usd"]
    assert "50,000 JPY" in client.get("/?currency=JPY").text


def test_pages_speak_an_analysts_words(store, client):
    ended = {"status": "closed", "motifs": {"loop:12": 1, "mine:3": 2}}
    ended["evidence"] = [Evidence("conductance", 1.0, "it keeps to itself")]
    store.add(alert_of(SHAPES["loop-12"], why, closed_because=why, **ended) for why in ("ended", "withdrawn"))
    for path in ("/", "/alerts/ended", "/alerts/ended/case"):
        text = re.sub(r"<[^>]*>", " ", client.get(path).text)
        assert "Activity ended" in text
        assert not re.search(r"(?i)closed|seed|conductance|loop:12", text)
    assert "1 × a round trip, with 12 accounts" in text
    assert "mine:3" in text
    assert "failed or been reversed" in client.get("/alerts/withdrawn").text


def test_a_grown_ring_shows_what_is_new_since_its_verdict(store, client):
    store.judge("a1", "false-positive", "", "ana")
    assert alerts_on(client.get("/?needs_review=true")) == []
    more = [("A00000", f"NEW{n}") for n in range(4)]
    store.add([alert_of(SHAPES["loop-5"] + more, revision=2)])
    assert alerts_on(client.get("/?needs_review=true")) == ["a1"]
    page = client.get("/alerts/a1?only_new=true").text
    assert "4 new transactions and 4 new accounts" in page
    assert re.findall(r'<td class="id soft">(\w+)', page) == ["t5", "t6", "t7", "t8"]
    review = client.get("/api/alerts/a1/verdict").json()
    assert (review["verdict"], review["growth"]["accounts"]) == ("false-positive", [dst for _, dst in more])


def test_the_case_file_has_every_transaction_and_can_be_saved_as_one_file(store, client):
    store.add([alert_of(layering(200), "large")])
    store.judge("large", "suspicious", "Reported on Friday.", "ana")
    saved = client.get("/alerts/large/case?download=true")
    for page in (client.get("/alerts/large/case").text, saved.text):
        assert re.findall(r'<td class="id soft">(\w+)', page) == [f"t{n}" for n in range(len(layering(200)))]
        assert all(words in page for words in ("Reported on Friday.", "Suspicious", 'class="picture"'))
    assert saved.headers["content-disposition"] == 'attachment; filename="case-large.html"'
    assert not re.search(r"<script|<link|\b(href|src)=|url\(", saved.text)


def test_of_many_revisions_the_latest_are_listed_and_any_can_be_opened(store, client):
    store.add(alert_of(fan_out(4 + revision), revision=revision) for revision in range(2, 41))
    page = client.get("/alerts/a1").text
    assert re.findall(r">Revision (\d+)</a>", page) == [str(revision) for revision in range(40, 20, -1)]
    assert page.count("+1 account") == 20
    assert "This is revision 3." in client.get("/alerts/a1?revision=3").text
