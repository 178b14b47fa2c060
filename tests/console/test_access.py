"""The guards, tried on a console of our own. Foreign names appear in headers only."""

import pytest

from motifwatch.console import access
from motifwatch.stream.service.console_hooks import Hooks

TOKEN = "correct-horse-battery"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
HOOKS = Hooks(metrics=lambda: b"motifwatch_edges_total 3\n")


def flag(client, headers):
    return client.post("/api/flags", json={"account": "A"}, headers=headers).status_code


def sign_in(client, token=TOKEN, **fields):
    return client.post("/sign-in", data={"token": token, **fields}, headers={"Origin": str(client.base_url)})


def test_plain_curl_works_on_loopback(store, client):
    as_curl = {"Content-Type": "application/x-www-form-urlencoded"}
    assert client.post("/api/flags", content='{"account": "A"}', headers=as_curl).status_code == 202
    for host in ("localhost:9000", "[::1]:8470", "LOCALHOST."):
        assert flag(client, {"Host": host}) == 202
    assert len(store.journal.pending()) == 4


@pytest.mark.parametrize("token", ["", TOKEN])
def test_changes_from_another_site_or_under_a_forged_host_are_refused(store, serve, token):
    client = serve(token=token)
    own = str(client.base_url)
    for headers in [
        {"Origin": "https://evil.invalid"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": f"{own}.evil.invalid"},
        {"Referer": "https://evil.invalid/page"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Origin": own},
        {"Host": "evil.invalid"},
        {"Host": "evil.invalid", "Origin": "http://evil.invalid", "X-Forwarded-Host": "localhost"},
        {"Host": "localhost.evil.invalid"},
        {"Host": "localhost@evil.invalid"},
        {"Host": ""},
    ]:
        assert flag(client, headers | BEARER) == 403, headers
        assert client.delete("/api/flags?account=A", headers=headers | BEARER).status_code == 403
        form = client.post("/alerts/a1/verdict", data={"verdict": "suspicious"}, headers=headers | BEARER)
        assert form.status_code == 403
    assert flag(client, {"Content-Type": "text/plain"} | BEARER) == 415
    assert client.post("/accounts/flag", data={"account": "A"}, headers=BEARER).status_code == 403
    assert client.get("/accounts/flag?account=A", headers=BEARER).status_code == 405
    assert store.audit() == []
    assert flag(client, {"Origin": own, "Sec-Fetch-Site": "same-origin"} | BEARER) == 202


def test_without_a_token_a_rebound_name_reads_nothing(serve):
    client = serve(HOOKS)
    for path in ("/", "/alerts/a1", "/api/alerts", "/metrics"):
        reply = client.get(path, headers={"Host": "evil.invalid"})
        assert reply.status_code == 403
        assert "console.hosts" in reply.text


def test_a_token_guards_all_but_the_probes(serve):
    client = serve(HOOKS, TOKEN)
    for path in (
        "/",
        "/alerts/a1",
        "/audit",
        "/api/alerts",
        "/api/alerts.csv",
        "/api/openapi.json",
        "/metrics",
    ):
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": b"Bearer \xe9"}):
            reply = client.get(path, headers=headers)
            assert (reply.status_code, "A00000" in reply.text) == (401, False)
        assert client.get(path, headers=BEARER | {"Host": "motifwatch:8470"}).status_code == 200
    assert flag(client, {}) == 401
    assert client.get("/static/%2e%2e/settings.py").status_code == 404
    for path in ("/healthz", "/readyz"):
        assert client.get(path, headers={"Host": "pod.invalid"}).text == "ok\n"


def test_metrics_can_be_opened_alone(serve):
    client = serve(HOOKS, TOKEN, public_metrics=True)
    assert client.get("/metrics").text == "motifwatch_edges_total 3\n"
    assert client.get("/api/status").status_code == 401


def test_a_session_outlives_a_restart_but_not_its_time_or_its_token(serve, monkeypatch):
    client = serve(token=TOKEN)
    assert sign_in(client, "wrong").status_code == 403
    assert not client.cookies
    reply = sign_in(client, next="/alerts/a1")
    assert reply.headers["location"] == "/alerts/a1"
    assert "HttpOnly" in reply.headers["set-cookie"]
    assert TOKEN not in reply.headers["set-cookie"]

    def status(console, session):
        return console.get("/", headers={"Cookie": f"{access.SESSION_COOKIE}={session}"}).status_code

    session = client.cookies[access.SESSION_COOKIE]
    restarted = serve(token=TOKEN)
    assert status(restarted, session) == 200
    assert status(restarted, "9" + session[1:]) == 401
    assert status(serve(token="another-token"), session) == 401
    monkeypatch.setattr(access, "SESSION_SECONDS", -1)
    expired = sign_in(client).headers["set-cookie"].split(";")[0].partition("=")[2]
    assert status(restarted, expired) == 401


def test_a_form_leads_on_to_our_own_pages_only(serve):
    client = serve(token=TOKEN)
    for target in ("//evil.invalid", "/\\evil.invalid", "https://evil.invalid", "/\t/evil.invalid"):
        assert sign_in(client, next=target).headers["location"] == "/"


def test_behind_a_proxy_links_keep_its_path_and_its_origin_is_ours(serve):
    client = serve(token=TOKEN, url="https://tools.example/watch/", hosts=("motifwatch.svc",))
    page = client.get("/watch/", headers=BEARER).text
    assert 'href="/watch/alerts/a1"' in page
    assert client.get("/watch/static/console.css").status_code == 200
    assert flag(client, BEARER | {"Origin": "https://tools.example"}) == 202
    for host in ("tools.example", "motifwatch.svc:8470", "192.0.2.7:8470"):
        assert flag(client, BEARER | {"Host": host}) == 202
    session, actor = sorted(sign_in(client, actor="ana").headers.get_list("set-cookie"), reverse=True)
    for cookie in (session, actor):
        assert {"Secure", "Path=/watch"} <= set(cookie.split("; "))
    # A console at the root of the same host has a cookie of this name too.
    both = f"{session.partition(';')[0]}; {access.SESSION_COOKIE}=99999999999.other"
    assert client.get("/watch/", headers={"Cookie": both}).status_code == 200


def test_every_reply_forbids_foreign_and_inline_content(client):
    for path in ("/", "/alerts/a1", "/alerts/none", "/docs", "/api/alerts", "/static/icon.svg"):
        policy = client.get(path).headers["content-security-policy"]
        assert policy.startswith("default-src 'none'")
        assert {source for rule in policy.split(";") for source in rule.split()[1:]} == {"'self'", "'none'"}
