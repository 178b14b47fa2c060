import json
import os
import re
import signal
import socket
import subprocess

import httpx
import pytest

from motifwatch.console.finished_replay import open_finished
from motifwatch.console.server import ConsoleServer
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.console_settings import ConsoleSettings
from motifwatch.stream.service.console_hooks import Hooks
from tests.alerts.delivery.samples import eventually
from tests.cli.in_process import command
from tests.console.rings import SHAPES, alert_of
from tests.outside import MOTIFWATCH


def test_the_probes_say_what_the_monitor_says(serve):
    problem = ["the broker is down"]
    client = serve(Hooks(metrics=lambda: b"up 1\n", why_not_ready=lambda: problem[0]))
    reply = client.get("/readyz")
    assert (reply.status_code, reply.text) == (503, "the broker is down\n")
    assert client.get("/healthz").status_code == 200
    assert client.get("/metrics").headers["content-type"].startswith("text/plain; version=0.0.4")
    problem[0] = None
    assert client.get("/readyz").status_code == 200


def test_a_port_is_taken_until_its_server_closes(store):
    with ConsoleServer(ConsoleSettings(listen="0")) as first:
        first.start(store)
        assert first.url == f"http://127.0.0.1:{first.port}"
        with pytest.raises(MotifwatchError, match="the port is taken; choose another with --listen"):
            ConsoleServer(ConsoleSettings(listen=str(first.port)))
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", first.port))


@pytest.mark.parametrize("listen", ["0.0.0.0:8470", "[::]:8470", "192.0.2.7:80", "host.invalid:80"])
def test_any_address_but_loopback_needs_a_token(listen, monkeypatch, tmp_path):
    monkeypatch.delenv("MOTIFWATCH_TOKEN", raising=False)
    with pytest.raises(InputError, match="MOTIFWATCH_TOKEN"):
        ConsoleSettings(listen=listen).read_token()
    (tmp_path / "token").write_text("from-a-file\n")
    assert ConsoleSettings(listen=listen, token=f"file:{tmp_path / 'token'}").read_token() == "from-a-file"


@pytest.mark.parametrize(
    "setting",
    [{"listen": "localhost"}, {"listen": "a:70000"}, {"url": "http://u:hunter2@x"}, {"token": "hunter2"}],
)
def test_a_wrong_setting_is_named_and_no_secret_is_repeated(setting):
    with pytest.raises(InputError, match=next(iter(setting))) as refusal:
        ConsoleSettings(**setting)
    assert "hunter2" not in str(refusal.value)


def write(path, *ids, **fields):
    path.write_text("".join(alert_of(SHAPES["loop-2"], id, **fields).to_json() + "\n\n" for id in ids))
    return path


def test_a_state_folder_or_its_store_opens(store, tmp_path):
    for path in (tmp_path, tmp_path / "alerts.db"):
        with open_finished(path) as opened:
            assert opened.alert("a1") == store.alert("a1")


def test_a_file_that_grows_keeps_its_verdicts(tmp_path):
    with open_finished(write(tmp_path / "out.jsonl", "a")) as store:
        store.judge("a", "suspicious", "", "ana")
    with open_finished(write(tmp_path / "out.jsonl", "a", "b")) as store:
        assert [(row.id, row.verdict) for row in store.queue().alerts] == [("a", "suspicious"), ("b", None)]


def test_a_rewritten_file_shows_no_old_alert_and_loses_no_verdict(tmp_path):
    open_finished(write(tmp_path / "out.jsonl", "a", "b")).close()
    with open_finished(write(tmp_path / "out.jsonl", "a", score=5.0)) as store:
        assert [(row.id, row.score) for row in store.queue().alerts] == [("a", 5.0)]
        store.judge("a", "suspicious", "", "ana")
    with pytest.raises(InputError, match="rename it"):
        open_finished(write(tmp_path / "out.jsonl", "c"))
    with open_finished(tmp_path / "out.jsonl.console.db") as store:
        assert store.summary("a").verdict == "suspicious"


@pytest.mark.parametrize(
    ("line", "words"),
    [(b"src,dst,time", "not an alert"), (b"\xff\xfe", "not an alert"), (b'{"schema": 2}', "upgrade")],
)
def test_a_wrong_file_is_refused_by_line_and_leaves_nothing_behind(tmp_path, line, words):
    path = write(tmp_path / "out.jsonl", "a")
    path.write_bytes(path.read_bytes() + line)
    with pytest.raises(InputError, match=f"line 3: .*{words}"):
        open_finished(path)
    for nothing in (tmp_path, tmp_path / "missing"):
        with pytest.raises(InputError, match="--state"):
            open_finished(nothing)
    assert list(tmp_path.iterdir()) == [path]


def test_replay_and_console_take_an_accounts_file_and_sighup_a_new_token(tmp_path):
    rows = [f"r{hop},r{(hop + 1) % 5},{1_740_000_000 + 3600 * hop},{9000 - hop}" for hop in range(5)]
    (tmp_path / "payments.csv").write_text("\n".join(["src,dst,time,amount", *rows]))
    (tmp_path / "accounts.csv").write_text("account,owner\nr1,C-7\nr3,C-7\n")
    (tmp_path / "token").write_text("first-token")
    (tmp_path / "settings.toml").write_text(f'console.token = "file:{tmp_path}/token"')
    state, named = tmp_path / "state", ["--accounts", tmp_path / "accounts.csv"]
    last = json.loads(
        command("replay", tmp_path / "payments.csv", "--state", state, *named).stdout.splitlines()[-1]
    )
    assert last["ownership"] == "2 of the 5 accounts have one owner, C-7."

    console = [*MOTIFWATCH, "console", state, *named, "--listen", "0", "--config", tmp_path / "settings.toml"]
    with subprocess.Popen(console, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))

            def read(token):
                headers = {"Authorization": f"Bearer {token}"}
                return httpx.get(
                    f"{url}/api/alerts/{last['id']}", headers=headers, trust_env=False, timeout=60
                )

            assert read("first-token").json() == last
            (tmp_path / "token").write_text("second-token")
            process.send_signal(signal.SIGHUP)
            eventually(lambda: read("second-token").status_code == 200)
            assert read("first-token").status_code == 401
        finally:
            process.terminate()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_verdict_under_way_when_the_console_is_stopped_is_kept(tmp_path, stop):
    alerts = write(tmp_path / "out.jsonl", "a")
    environment = os.environ | {"MOTIFWATCH_TOKEN": ""}
    console = [*MOTIFWATCH, "console", alerts, "--listen", "0"]
    with subprocess.Popen(console, stderr=subprocess.PIPE, text=True, env=environment) as process:

        def stopped_half_way():
            yield b'{"verdict": '
            httpx.get(f"{url}/healthz", trust_env=False, timeout=60)
            process.send_signal(stop)
            eventually(lambda: not is_listening(httpx.URL(url).port))
            yield b'"suspicious"}'

        try:
            url = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
            reply = httpx.post(
                f"{url}/api/alerts/a/verdict",
                content=stopped_half_way(),
                headers={"Content-Type": "application/json"},
                trust_env=False,
                timeout=60,
            )
            assert (reply.status_code, process.stderr.read(), process.wait()) == (200, "", 0)
        finally:
            process.kill()
    with open_finished(alerts) as store:
        assert store.summary("a").verdict == "suspicious"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
