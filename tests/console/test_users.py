"""Named users, their roles, single sign-on and the throttle. Every connection is from loopback."""

import re

import httpx
import pytest

from motifwatch.console import app, throttle
from motifwatch.errors import InputError
from motifwatch.secrets import ask_to_reload
from motifwatch.stream.console_settings import ConsoleSettings, ProxySettings, UserSettings
from motifwatch.stream.service.console_hooks import Hooks
from tests.console.test_access import sign_in

ROLES = ("viewer", "analyst", "admin")
PROXY = "127.0.0.2"
# Written out, so that a new route fails the test until somebody has decided who may use it.
NEEDS = {
    None: "GET /healthz, GET /readyz, GET /static/console.css, POST /sign-in",
    "viewer": "GET /, GET /alerts, GET /alerts/a1, GET /alerts/a1/case, GET /accounts, GET /accounts/trail, "
    "GET /accounts/cluster, GET /parked, GET /audit, GET /metrics, POST /sign-out, GET /api/openapi.json, "
    "GET /api/alerts, GET /api/alerts.csv, GET /api/alerts/a1, GET /api/alerts/a1/transactions.csv, "
    "GET /api/alerts/a1/revisions, GET /api/alerts/a1/case, GET /api/alerts/a1/verdict, GET /api/payments, "
    "GET /api/account, GET /api/trail, GET /api/cluster, GET /api/flags, GET /api/snoozes, GET /api/status, "
    "GET /api/audit, GET /api/parked",
    "analyst": "POST /alerts/a1/verdict, POST /accounts/flag, POST /accounts/unflag, POST /accounts/snooze, "
    "POST /accounts/unsnooze, POST /api/alerts/a1/verdict, POST /api/flags, DELETE /api/flags, "
    "POST /api/snoozes, DELETE /api/snoozes",
    "admin": "POST /parked/resend, POST /api/parked/resend",
}


@pytest.fixture
def users(tmp_path):
    """Each is named after their role, and has the token `ROLE-token`."""
    for role in ROLES:
        (tmp_path / role).write_text(f"{role}-token\n")
    return tuple(UserSettings(name=role, role=role, token=f"file:{tmp_path / role}") for role in ROLES)


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def from_address(address, client):
    transport = httpx.HTTPTransport(local_address=address, verify=False)
    return httpx.Client(base_url=client.base_url, transport=transport, trust_env=False, timeout=120)


def judge(client, headers, **body):
    return client.post("/api/alerts/a1/verdict", json={"verdict": "suspicious", **body}, headers=headers)


def call(client, route, headers):
    """A request that succeeds, if it is allowed."""
    method, path = route.split()
    fields = {"account": "A00000"} if re.search("account|flag|snooze|payments|trail|cluster", path) else {}
    fields = {"verdict": "suspicious"} if "verdict" in path else fields
    fields = {"token": "viewer-token"} if path == "/sign-in" else fields
    if method == "GET" and re.search("flags|snoozes|verdict", path):
        fields = {}
    place = "params" if method != "POST" else "json" if path.startswith("/api/") else "data"
    client.cookies.clear()
    return client.request(method, path, headers=headers | {"Origin": str(client.base_url)}, **{place: fields})


@pytest.mark.parametrize("way_in", ["token", "session", "proxy"])
def test_every_route_as_each_role_and_as_nobody(store, serve, users, lookups, monkeypatch, way_in):
    served = []
    build = app.Starlette
    monkeypatch.setattr(app, "Starlette", lambda **given: served.extend(given["routes"]) or build(**given))
    proxy = ProxySettings(addresses=("127.0.0.1",))
    client = serve(Hooks(metrics=bytes), lookups=lookups, users=users, proxy=proxy)
    assert client.get("/healthz").status_code == 200
    needs = {route: role for role, routes in NEEDS.items() for route in routes.split(", ")}
    assert needs.keys() == {"GET /static/console.css"} | {
        f"{method} {route.path.format(id='a1')}"
        for route in served
        for method in getattr(route, "methods", set()) - {"HEAD"}
    }
    ranks = [None, *ROLES]
    for role in ranks:
        headers = {
            "token": bearer(f"{role}-token"),
            "session": {
                "Cookie": sign_in(client, f"{role}-token").headers.get("set-cookie", "").split(";")[0]
            },
            "proxy": {"X-Forwarded-User": role or ""},
        }[way_in]
        for route, needed in needs.items():
            before = store.audit()
            status = call(client, route, headers).status_code
            if ranks.index(role) >= ranks.index(needed):
                assert status in (200, 202, 303), (role, route)
            else:
                assert (status, store.audit()) == (403 if role else 401, before), (role, route)
    assert {entry.actor for entry in store.audit()} == {"analyst", "admin"}


def test_a_viewer_is_offered_nothing_that_would_be_refused(store, serve, users, lookups):
    outbox = store.outbox("hive")
    outbox.park(outbox.peek(1)[0], "refused")
    client = serve(lookups=lookups, users=users)
    call(client, "POST /api/flags", bearer("admin-token"))
    for path in ("/alerts/a1", "/accounts", "/accounts?account=A00000", "/parked"):
        viewer, admin = (
            re.findall(r'method="post" action="([^?"]+)', client.get(path, headers=bearer(token)).text)
            for token in ("viewer-token", "admin-token")
        )
        assert viewer == ["/sign-out"] != admin


def test_nobody_gives_a_verdict_under_the_name_of_another(store, serve, users):
    client = serve(token="shared-token", users=users)
    for token in ("analyst-token", "shared-token"):
        assert judge(client, bearer(token), actor="admin").status_code == 200
    assert [entry.actor for entry in store.audit()] == ["admin (shared token)", "analyst"]
    assert client.post("/api/parked/resend", json={}, headers=bearer("shared-token")).status_code == 202


def test_the_header_counts_only_from_the_proxy(store, serve, users):
    proxy = ProxySettings(
        addresses=(f"{PROXY}/32",), groups_header="X-Groups", groups={"aml": "analyst", "all": "viewer"}
    )
    stranger = serve(users=users, proxy=proxy)
    claim = {"X-Forwarded-User": "admin", "X-Forwarded-For": PROXY, "X-Real-IP": PROXY, "X-Groups": "aml"}
    assert judge(stranger, claim).status_code == stranger.get("/", headers=claim).status_code == 401
    assert judge(stranger, claim | bearer("viewer-token")).status_code == 403
    with from_address(PROXY, stranger) as trusted:
        for headers, status in [
            ({}, 401),
            ([("X-Forwarded-User", "admin"), ("X-Forwarded-User", "viewer")], 401),
            ({"X-Forwarded-User": "guest", "X-Groups": "others"}, 403),
            ({"X-Forwarded-User": "viewer", "X-Groups": "aml"}, 403),
            ({"X-Forwarded-User": "admin", "Origin": "https://evil.invalid"}, 403),
            ({"X-Forwarded-User": "Zoë".encode(), "X-Groups": "all, aml"}, 200),
        ]:
            assert judge(trusted, headers).status_code == status, headers
    assert [entry.actor for entry in store.audit()] == ["Zoë"]


@pytest.mark.parametrize("guess_by", ["form", "bearer", "cookie"])
def test_guessing_is_throttled_for_its_address_alone(serve, users, monkeypatch, guess_by):
    at_work = serve(users=users)
    sign_in(at_work, "analyst-token")
    with from_address("127.0.0.1", at_work) as guesser, from_address("127.0.0.3", at_work) as other:
        guess = {
            "form": lambda n: sign_in(guesser, f"guess-{n}"),
            "bearer": lambda n: guesser.get(
                "/api/status", headers=bearer(n) | {"X-Forwarded-For": f"10.0.0.{n}"}
            ),
            "cookie": lambda n: guesser.get("/", headers={"Cookie": f"motifwatch_session=99999999999.{n}"}),
        }[guess_by]
        assert {guess(n).status_code for n in [0] * 15 + list(range(10))} <= {401, 403}
        for refused in (guess(10), sign_in(guesser, "admin-token"), judge(guesser, bearer("admin-token"))):
            assert (refused.status_code, 0 < int(refused.headers["retry-after"]) <= 60) == (429, True)
        assert at_work.get("/").status_code == judge(other, bearer("admin-token")).status_code == 200
        monkeypatch.setattr(throttle, "PERIOD_S", 0)
        assert sign_in(guesser, "admin-token").status_code == 303


def test_behind_the_proxy_each_client_is_throttled_apart(serve, users):
    client = serve(users=users, proxy=ProxySettings(addresses=("127.0.0.1",)))
    for n in range(10):
        judge(client, bearer(n) | {"X-Forwarded-For": f"10.0.0.{n}, 2001:db8::{n}"})
    for address, status in (("2001:db8::ff", 429), ("2001:db8:1::1", 200)):
        assert judge(client, bearer("admin-token") | {"X-Forwarded-For": address}).status_code == status


def test_a_reload_takes_a_new_token_and_ends_the_old_ones_sessions(serve, users, tmp_path, caplog):
    client = serve(users=users)
    sign_in(client, "analyst-token")
    for text, status in (("", 200), ("rotated-token", 401)):
        (tmp_path / "analyst").write_text(text)
        ask_to_reload()
        assert client.get("/").status_code == status
    assert "keeps its old tokens" in caplog.text
    assert [judge(client, bearer(f"{name}-token")).status_code for name in ("analyst", "rotated")] == [
        401,
        200,
    ]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: UserSettings(name="ana", role="admin", token="hunter2"), "not written in the settings"),
        (lambda: UserSettings(name="", role="admin"), "cannot be a name"),
        (lambda: ConsoleSettings(users=(UserSettings(name="ana", role="admin"),)), "cannot sign in"),
        (
            lambda: ConsoleSettings(users=(UserSettings(name="a", role="admin", token="env:A"),) * 2),
            "two are",
        ),
        (lambda: ProxySettings(addresses=()), "own addresses"),
        (lambda: ProxySettings(addresses=("0.0.0.0/0",)), "own addresses"),
        (lambda: ProxySettings(addresses=("proxy.example",)), "10.0.0.7"),
        (lambda: ProxySettings(addresses=(PROXY,), groups={"a": "admin"}), "both or neither"),
    ],
)
def test_a_wrong_user_or_proxy_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_two_users_cannot_have_one_token(serve, users):
    with pytest.raises(InputError, match="the token of admin is in use already"):
        serve(token="admin-token", users=users)
