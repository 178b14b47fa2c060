"""The dashboards and rules, against a real Prometheus that scrapes the demo."""

import json
import re
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest
import yaml

from tests.kafka_broker import wait_until
from tests.outside import MOTIFWATCH, free_port, program

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = DEPLOY / "prometheus" / "rules.yml"
DASHBOARDS = DEPLOY / "grafana" / "dashboards"

pytestmark = pytest.mark.xdist_group("prometheus")


def check(tool, *arguments, **options):
    done = subprocess.run([program(tool), *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def rules():
    return [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]


@contextmanager
def running(command, log):
    with log.open("wb") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def addresses(tmp_path_factory):
    """Of the demo and of Prometheus, which has seen it to its end."""
    folder = tmp_path_factory.mktemp("prometheus")
    demo, prometheus = (f"127.0.0.1:{free_port()}" for _ in range(2))
    scrape = {"job_name": "motifwatch", "static_configs": [{"targets": [demo]}]}
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(RULES)],
        "scrape_configs": [scrape],
    }
    (folder / "prometheus.yml").write_text(json.dumps(config))
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
    bank = ["--transactions", "20000", "--seconds", "8"]
    with (
        running([program("prometheus"), *flags, f"--web.listen-address={prometheus}"], folder / "server.log"),
        running([*MOTIFWATCH, "demo", *bank, "--stay", "--listen", demo], folder / "demo.log") as process,
    ):

        def is_done():
            assert process.poll() is None, (folder / "demo.log").read_text()
            with suppress(httpx.HTTPError):
                return query(prometheus, "motifwatch_records_total offset 3s >= 20000")

        wait_until(is_done, patience_s=400)
        yield demo, prometheus


def query(prometheus, expression):
    answer = httpx.get(f"http://{prometheus}/api/v1/query", params={"query": expression}, trust_env=False)
    return answer.raise_for_status().json()["data"]["result"]


def test_promtool_passes_the_metrics(addresses):
    metrics = httpx.get(f"http://{addresses[0]}/metrics", trust_env=False).text
    assert "motifwatch_edges_total 2" in metrics
    check("promtool", "check", "metrics", input=metrics)


@pytest.mark.parametrize("name", ["operations", "detection"])
def test_every_dashboard_query_returns_numbers(addresses, name):
    panels = json.loads((DASHBOARDS / f"{name}.json").read_text())["panels"]
    expressions = [
        target["expr"] for panel in panels if panel["type"] != "row" for target in panel["targets"]
    ]
    assert len(expressions) > 15
    results = {each: query(addresses[1], re.sub(r"\$__\w+", "5m", each)) for each in expressions}
    assert [each for each, series in results.items() if not series] == []
    assert [each for each, series in results.items() if any(s["value"][1] == "NaN" for s in series)] == []


def test_the_rules_read_metrics_that_exist(addresses):
    names = {name for rule in rules() for name in re.findall(r"motifwatch_\w+", rule["expr"])}
    assert len(names) > 10
    assert [name for name in names if not query(addresses[1], name)] == []


def test_every_rule_says_what_to_do_and_has_a_test_that_passes():
    cases = RULES.with_name("rules_test.yml")
    checks = [each for case in yaml.safe_load(cases.read_text())["tests"] for each in case["alert_rule_test"]]
    fired = {each["alertname"] for each in checks if each["exp_alerts"]}
    assert {rule["alert"] for rule in rules() if rule["annotations"]["action"]} == fired
    assert len(fired) == len(rules())
    check("promtool", "test", "rules", cases)


def test_the_servers_accept_their_configuration():
    check("promtool", "check", "config", RULES.with_name("prometheus.yml"))
    check("amtool", "check-config", DEPLOY / "compose" / "alertmanager.yml")
