"""The console as an investigator meets it, in headless Chromium."""

import os
import re
import subprocess
from contextlib import contextmanager

import pytest

from motifwatch.stream.service.console_hooks import Hooks
from tests.console.rings import HOSTILE, SHAPES, alert_of, fan_out
from tests.outside import MOTIFWATCH, missing, program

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
    click(page, "Its other alerts; flag or snooze it", "link")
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
