"""The console as an investigator meets it, in headless Chromium."""

import csv
import os
import re
import subprocess
from contextlib import contextmanager

import pytest

from motifwatch.console.lookups import Lookups
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.accounts.settings import AccountSettings
from motifwatch.stream.service.console_hooks import Hooks
from tests.console.rings import HOSTILE, SHAPES, alert_of, fan_out, ledger_of
from tests.outside import MOTIFWATCH, missing, program
from tests.stream.service.harness import Process, append, payment, strangers, wait_for

try:
    from playwright.sync_api import expect, sync_playwright
except ImportError:
    sync_playwright = None

pytestmark = pytest.mark.xdist_group("browser")

OFFLINE = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    if sync_playwright is None:
        missing("playwright is not installed")
    chromium = program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", *OFFLINE])


@pytest.fixture
def page(browser):
    """Fails the test if a page breaks its security policy, throws, or asks for anything off this machine."""
    faults = []
    with browser.new_context() as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or faults.append(sent.url))
        yield page
    assert faults == []


@contextmanager
def console_command(path):
    command = [*MOTIFWATCH, "console", str(path), "--listen", "127.0.0.1:0"]
    environment = os.environ | {"MOTIFWATCH_TOKEN": ""}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
        finally:
            process.terminate()
        assert (process.stderr.read(), process.wait()) == ("", 0)


def click(page, name, role="button"):
    with page.expect_navigation():
        page.get_by_role(role, name=name, exact=True).first.click()


def test_a_verdict_is_still_there_after_a_restart(page, tmp_path):
    alerts = [alert_of(SHAPES["loop-5"]), alert_of(fan_out(200), "a2", typology="fan-out", score=5.0)]
    path = tmp_path / "alerts.jsonl"
    path.write_text("".join(alert.to_json() + "\n" for alert in alerts))

    with console_command(path) as url:
        page.goto(url)
        click(page, "Accounts", "link")
        expect(page.locator(".queue .title")).to_have_text(["Fan-out", "Loop"])
        click(page, "Loop", "link")
        expect(page.locator(".picture .node")).to_have_count(5)
        expect(page.locator(".picture .label").first).to_contain_text("9,800 USD")
        page.get_by_label("Comment").fill("One owner.\nReported.")
        page.get_by_label("Your name").fill("Zoë")
        click(page, "Suspicious")

    with console_command(path) as url:
        page.goto(url)
        click(page, "To review", "link")
        expect(page.locator(".queue .title")).to_have_text(["Fan-out"])
        click(page, "Suspicious", "link")
        click(page, "Loop", "link")
        expect(page.locator("#standing-verdict")).to_have_text("Suspicious")
        expect(page.locator("#verdict li")).to_contain_text("Zoë One owner. Reported.")


def test_hostile_names_stay_text_and_can_be_flagged(page, store, client):
    store.add([alert_of(SHAPES["hostile"], "odd")])
    store.judge("odd", None, HOSTILE[1], HOSTILE[0])
    page.goto(f"{client.base_url}/alerts/odd")
    spelt = {"\n": "\\n", "\r": "\\r", "\x1b": "\\x1b", "\x07": "\\x07", "\u202e": "\\u202e"}
    expected = [name.translate(str.maketrans(spelt)) for name in HOSTILE]
    assert page.locator("#accounts td:first-child").all_text_contents() == expected
    assert page.locator(".picture .node title").all_text_contents() == expected

    for _ in HOSTILE:
        click(page, "Flag")
    assert [entry.directive.account for entry in store.journal.flags()] == HOSTILE
    with page.expect_navigation():
        page.locator(".picture .node").nth(3).click()
    expect(page.locator(".picture .node")).to_have_count(3)
    click(page, "Open this account", "link")
    click(page, "Snooze")
    assert [entry.directive.account for entry in store.journal.snoozes()] == [HOSTILE[3]]

    for path in ("/", "/alerts/odd", "/accounts", "/audit"):
        page.goto(f"{client.base_url}{path}")
        expect(page.locator("main")).to_contain_text(HOSTILE[0])
        assert page.locator("main script, main img").count() == 0
        assert page.title().endswith("motifwatch")


def test_a_link_to_an_alert_leads_through_the_sign_in(page, store, serve):
    outbox = store.outbox("hive")
    outbox.park(outbox.peek(1)[0], "400: <b>too long</b>")
    page.goto(f"{serve(token='open-sesame').base_url}/alerts/a1")
    page.get_by_label("Your name").fill("ana")
    page.get_by_label("Token").fill("open-sesame")
    click(page, "Sign in")
    expect(page.locator("h1")).to_have_text("Loop of 5 accounts")

    page.get_by_role("link", name="Parked deliveries").click()
    expect(page.locator("tbody")).to_contain_text("<b>too long</b>")
    click(page, "Send again")
    assert [(entry.actor, entry.action) for entry in store.audit()] == [("ana", "resend")]
    click(page, "Sign out")
    expect(page.locator("h1")).to_have_text("Sign in")


def test_the_queue_of_a_running_monitor_shows_new_alerts_unasked(page, store, serve):
    page.goto(str(serve(Hooks(metrics=bytes)).base_url))
    expect(page.locator(".queue .title")).to_have_count(1)
    store.add([alert_of(SHAPES["loop-2"], "a2")])
    expect(page.locator(".queue .title")).to_have_count(2)


def test_attributes_and_memos_stay_text_on_every_page(page, store, serve, tmp_path):
    alert = alert_of(SHAPES["loop-12"], "odd")
    store.add([alert])
    with (tmp_path / "accounts.csv").open("w", newline="", encoding="utf-8") as file:
        rows = (
            [account.id, HOSTILE[n % 2], HOSTILE[0], HOSTILE[1]] for n, account in enumerate(alert.accounts)
        )
        csv.writer(file).writerows([["account", "name", "owner", HOSTILE[0]], *rows])
    lookups = Lookups(
        accounts=AccountDirectory(AccountSettings(file=str(tmp_path / "accounts.csv"))),
        ledger=ledger_of(tmp_path, alert.transactions, **{HOSTILE[1]: [HOSTILE[0] + " memo"] * 12}),
        cluster_around=lambda _: [alert],
    )
    client = serve(lookups=lookups)
    paths = ["/alerts/odd", "/alerts/odd/case", "/accounts/trail?", "/accounts/cluster?", "/accounts?"]
    for path in paths:
        page.goto(f"{client.base_url}{path.replace('?', '?account=A00002')}")
        expect(page.locator("main")).to_contain_text(HOSTILE[0])
        assert page.locator("main script, main img").count() == 0
    expect(page.locator("#payments")).to_contain_text(f"{HOSTILE[1]} {HOSTILE[0]} memo")
    # The saved file has no server to send it a policy.
    page.goto("about:blank")
    page.set_content(client.get("/alerts/odd/case?download=true").text)
    expect(page.locator("main")).to_contain_text(f"All 12 accounts have one owner, {HOSTILE[0]}.")
    assert (page.locator("script, img").count(), page.title()) == (0, "Case file odd · motifwatch")


def test_from_an_alert_to_a_printed_case_file(page, tmp_path):
    def round_of(hour, amount):
        return [payment(f"r{hop}", f"r{(hop + 1) % 5}", hour + hop, amount - hop) for hop in range(5)]

    feed = append(tmp_path / "payments.jsonl", [*round_of(0, 900), *strangers([6])])
    (tmp_path / "accounts.csv").write_text(
        "account,name,owner\nr1,Harbour Traders,C-7\nr3,Quay Freight,C-7\n"
    )
    (tmp_path / "token").write_text("anas-token")
    user = f'[[console.users]]\nname = "ana"\nrole = "analyst"\ntoken = "file:{tmp_path}/token"'
    (tmp_path / "run.toml").write_text(f'[service]\nidle_after = "100ms"\n{user}')
    files = ("--follow", feed, "--state", tmp_path / "state", "--accounts", tmp_path / "accounts.csv")
    with Process(*files, "--config", tmp_path / "run.toml", "--out", tmp_path / "out.jsonl") as run:

        def count(name):
            reply = run.request("GET", "/api/status", headers={"Authorization": "Bearer anas-token"})
            return reply.json()["counts"][name]

        wait_for(lambda: count("alerts"))
        page.goto(str(run.request("GET", "/healthz").url.join("/")))
        page.get_by_label("Token").fill("anas-token")
        click(page, "Sign in")
        click(page, "Loop", "link")
        expect(page.locator("#ownership")).to_have_text("2 of the 5 accounts have one owner, C-7.")
        alert_url = page.url

        page.locator("#accounts").get_by_role("link", name="r1", exact=True).click()
        expect(page.locator("h1")).to_have_text("Harbour Traders r1")
        expect(page.locator("#payments tbody tr")).to_have_count(2)
        expect(page.locator("#service")).to_contain_text("does not take this account for a service")
        click(page, "Follow the money forward →", "link")
        expect(page.locator(".trail .in-ring .name")).to_have_text(["Harbour Traders", "r2", "Quay Freight"])
        click(page, "Go further from r3", "link")
        expect(page.locator(".trail .name").last).to_have_text("r4")

        page.goto(alert_url)
        page.get_by_label("Comment").fill("Too small to matter.")
        click(page, "False positive")
        click(page, "Alerts", "link")
        click(page, "To review", "link")
        expect(page.locator(".queue .title")).to_have_count(0)
        append(feed, [*round_of(7, 2_000_000), *strangers([13])])
        expect(page.locator(".queue tbody")).to_contain_text("False positive Grown since")
        expect(page.locator(".queue tbody")).to_contain_text("2M")
        click(page, "Loop", "link")
        expect(page.locator("#growth")).to_contain_text("5 new transactions")

        click(page, "Case file", "link")
        page.evaluate("window.print = () => { document.title = 'printing' }")
        page.get_by_role("button", name="Print").click()
        assert page.title() == "printing"
        page.emulate_media(media="print")
        expect(page.locator("#transactions tbody tr:visible")).to_have_count(10)
        expect(page.locator("#verdicts")).to_contain_text("False positive ana")
        expect(page.locator("#verdicts")).to_contain_text("Too small to matter.")
        expect(page.locator(".picture")).to_be_visible()
        expect(page.get_by_role("button", name="Print")).to_be_hidden()
        assert page.pdf().startswith(b"%PDF")
