import csv
import json
import re
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import httpx
import pytest

from motifwatch.errors import MotifwatchError
from motifwatch.stream.console_settings import ConsoleSettings
from tests.cli.in_process import command
from tests.cli.ring_count import count_found
from tests.outside import MOTIFWATCH

BANK = ("--transactions", "8000", "--days", "40", "--rings", "8", "--seed", "5")
VERDICT = re.compile(r"Found (\d+) of 8 planted rings, and raised (\d+) other alerts?\.")


@contextmanager
def demo(*flags):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*MOTIFWATCH, "demo", *BANK, *flags], text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(stream, pattern):
    for line in stream:
        if found := re.search(pattern, line):
            return found
    pytest.fail(f"the demo ended without printing {pattern}")


def test_the_demo_ends_by_itself_with_a_true_count_even_if_its_port_is_taken(tmp_path):
    with ExitStack() as taken:
        with suppress(OSError):
            taken.enter_context(socket.create_server(ConsoleSettings().address))
        with demo("--seconds", "1") as process:
            out, errors = process.communicate()
    assert process.returncode == 0, errors
    found, others = map(int, VERDICT.fullmatch(out.splitlines()[-1]).groups())

    bank = tmp_path / "bank.csv"
    command("demo", *BANK, "--export", bank)
    replayed = command("replay", bank).stdout
    assert count_found(csv.DictReader(bank.read_text().splitlines()), replayed) == (8, found, found + others)
    assert found > 0
    assert all(json.loads(line)["id"] in out for line in replayed.splitlines())


def test_the_console_and_the_metrics_stay_up_when_asked():
    with demo("--seconds", "0", "--stay", "--listen", "127.0.0.1:0") as process:
        alert_id = read_until(process.stdout, r"score [\d.]+  (\w+)")[1]
        read_until(process.stdout, VERDICT)
        url = read_until(process.stderr, r"The console stays at (\S+)")[1]
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
            assert "motifwatch_edges_total 8000" in client.get("/metrics").text
            assert client.get(f"/alerts/{alert_id}").status_code == 200
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0


def test_a_stopped_demo_gives_no_count():
    with demo("--seconds", "60", "--listen", "127.0.0.1:0", "--rings", "40") as process:
        read_until(process.stdout, "score")
        process.terminate()
        out, errors = process.communicate()
    assert process.returncode == 0
    assert "Stopped before the end" in errors
    assert "planted" not in out


def test_a_port_that_was_asked_for_is_not_swapped_for_another():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(MotifwatchError, match="is taken"):
        command("demo", *BANK, "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
