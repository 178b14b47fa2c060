import re

from tests.console.rings import SHAPES, alert_of, layering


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
