"""`motifwatch run` as its users start, signal and starve it."""

import json
import os
import resource
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import motifwatch
from motifwatch.core.jit.kernels import cache_folder
from motifwatch.stream.console_settings import ConsoleSettings
from tests.alerts.delivery.receiver import Receiver
from tests.outside import missing, program, run_cli
from tests.stream.service.harness import (
    Process,
    append,
    bank_alerts,
    bank_messages,
    lines_of,
    replayed,
    ring,
    wait_for,
)


def test_a_life_from_a_missing_file_to_sigterm(tmp_path):
    path, state, out = tmp_path / "pay.jsonl", tmp_path / "state", tmp_path / "out.jsonl"
    (tmp_path / "run.toml").write_text('[service]\nidle_after = "200ms"\nlog_format = "json"')
    arguments = ("--follow", path, "--state", state, "--out", out, "--config", tmp_path / "run.toml")
    with Process(*arguments) as run:
        wait_for(lambda: "pay.jsonl: No such file" in run.request("GET", "/readyz").text)
        assert [run.request("GET", page).status_code for page in ("/readyz", "/healthz")] == [503, 200]
        second = run_cli("run", *arguments, "--listen", "127.0.0.1:0", status=1)
        assert "another `motifwatch run`" in json.loads(second.stderr)["message"]
        assert run.request("POST", "/api/flags", json={"account": "r2"}).is_success
        run.until(("directives_total", "flag"), 1)
        append(path, [*ring(), b"\x1b[31m"])
        alert = json.loads(wait_for(lambda: lines_of(out))[-1])
        assert "watchlist" in [term["kind"] for term in alert["evidence"]]
        assert run.request("GET", "/readyz").status_code == 200
        wait_for(lambda: sum(n for series, n in run.metrics().items() if series[0] == "alerts_total") == 1)
        assert run.end(signal.SIGTERM) == 0
    summary = [json.loads(line) for line in run.log.splitlines()][-1]["summary"]
    assert (summary["records"], summary["taken"], summary["reasons"]) == (6, 5, {"not_json": 1})
    assert len(list(state.glob("checkpoint-*"))) >= 1


def test_with_no_state_no_sink_and_the_usual_port_taken_alerts_go_to_standard_output(tmp_path):
    with ExitStack() as held:
        # Held by this test or, failing that, taken already.
        with suppress(OSError):
            held.enter_context(socket.create_server(ConsoleSettings().address))
        done = run_cli(
            "run", "--follow", append(tmp_path / "pay.jsonl", ring()), "--stop-at-end", cwd=tmp_path
        )
    assert done.stdout.splitlines() == replayed(ring())
    assert "is taken" in done.stderr
    assert "5 records read: 5 taken" in done.stderr
    assert os.listdir(tmp_path) == ["pay.jsonl"]


def test_it_stops_when_the_reader_of_its_output_has_gone(tmp_path):
    (tmp_path / "run.toml").write_text('[service]\nidle_after = "100ms"')
    path = append(tmp_path / "pay.jsonl", ring())
    with Process("--follow", path, "--config", tmp_path / "run.toml", stdout=subprocess.PIPE) as run:
        with run.process.stdout as alerts:
            assert json.loads(alerts.readline())["typology"] == "loop"
        assert run.end() == 0


def test_sighup_reads_a_secret_again(tmp_path):
    token, settings = tmp_path / "token", tmp_path / "run.toml"
    token.write_text("the-first-token-0123456789")
    settings.write_text(f'[console]\ntoken = "file:{token}"')
    with Process("--follow", append(tmp_path / "pay.jsonl", ring()), "--config", settings) as run:

        def status_with(secret):
            return run.request(
                "GET", "/api/alerts", headers={"Authorization": f"Bearer {secret}"}
            ).status_code

        assert status_with(token.read_text()) == 200
        token.write_text("the-second-token-0123456789")
        run.process.send_signal(signal.SIGHUP)
        wait_for(lambda: status_with("the-first-token-0123456789") != 200)
        assert (status_with(token.read_text()), run.end(signal.SIGTERM)) == (200, 0)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("--follow", "a", "--topic", "t"), "choose one"),
        (("--follow", "a", "--rebuild"), "--rebuild needs the --state"),
        (("--follow", "a", "--out", "./a"), "give each a file of its own"),
    ],
)
def test_a_wrong_call_is_refused(tmp_path, arguments, complaint):
    assert complaint in run_cli("run", *arguments, status=2, cwd=tmp_path).stderr


def test_a_receiver_that_stays_down_fails_the_run_and_the_next_run_delivers(tmp_path):
    with Receiver(lambda _: 503) as receiver:
        settings = f'[service]\ndrain_timeout = "1s"\n[[sinks]]\ntype = "webhook"\nurl = "{receiver.url}"'
        (tmp_path / "run.toml").write_text(settings)
        append(tmp_path / "pay.jsonl", ring())
        call = (
            "run --follow pay.jsonl --stop-at-end --state s --out out --config run.toml --listen 127.0.0.1:0"
        )
        assert "1 to webhook" in run_cli(*call.split(), status=1, cwd=tmp_path).stderr
        assert lines_of(tmp_path / "out") == replayed(ring())
        receiver.answer = lambda _: 200
        run_cli(*call.split(), cwd=tmp_path)
    assert len(receiver.taken) == 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit another process")
def test_while_nothing_can_be_written_it_is_unready_and_afterwards_nothing_is_lost(tmp_path):
    messages, path, out = bank_messages(), tmp_path / "pay.jsonl", tmp_path / "out.jsonl"
    (tmp_path / "run.toml").write_text('[service]\nidle_after = "1h"\ncheckpoint_every = "100ms"')
    arguments = (
        "--follow",
        path,
        "--state",
        tmp_path / "state",
        "--out",
        out,
        "--config",
        tmp_path / "run.toml",
    )
    append(path, messages[:4000])
    with Process(*arguments) as run:
        run.until("records_total", 4000)
        limits = resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (1000, limits[1]))
        append(path, messages[4000:])
        wait_for(lambda: sum(n for key, n in run.metrics().items() if key[0] == "write_failures_total") >= 2)
        answer = run.request("GET", "/readyz")
        assert (answer.status_code, "cannot write" in answer.text) == (503, True)
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, limits)
        run.until("records_total", len(messages))
        run.until("ready", 1)
    with Process(*arguments, "--stop-at-end") as run:
        assert run.end() == 0, run.log
    assert lines_of(out) == bank_alerts()


def test_it_starts_from_a_read_only_install_with_no_home(tmp_path):
    private = [program("unshare"), "--mount", "--map-root-user"]
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        missing("this system allows no private mounts")
    expected = replayed(ring())
    read_only = (
        'for folder in "$1" "$2"; do mount --bind -o ro "$folder" "$folder" || exit; done; shift 2; exec "$@"'
    )
    prefix = [*private, "sh", "-c", read_only, "sh", Path(motifwatch.__file__).parent, cache_folder()]
    # The kernels come read-only with the install, as in an image, which spares this test a compile.
    environment = {"PATH": os.environ["PATH"], "TMPDIR": tmp_path, "MOTIFWATCH_CACHE": cache_folder()}
    environment["HOME"] = "/proc/nobody"
    path, out = append(tmp_path / "pay.jsonl", ring()), tmp_path / "out.jsonl"
    with Process("--follow", path, "--stop-at-end", "--out", out, prefix=prefix, env=environment) as run:
        assert run.end() == 0, run.log
    assert lines_of(out) == expected
