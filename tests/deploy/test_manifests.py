"""No container engine runs these files here, so check that they agree with the product and each other."""

import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import httpx
import yaml
from msgspec.structs import replace
from typer.main import get_command

from motifwatch.alerts.store.store import Store
from motifwatch.cli.main import build_app
from motifwatch.console.server import ConsoleServer
from motifwatch.stream.settings import load_settings

DEPLOY = Path(__file__).parents[2] / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def parse(arguments):
    """The options of a call of `motifwatch`. Raises if it would refuse them."""
    name, *rest = arguments
    return get_command(build_app((name,))).commands[name].make_context(name, rest).params


def image_settings_file():
    return str(parse(json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.M)[1]))["config"])


def test_the_image_copies_what_exists_and_compiles_as_the_user_that_runs_it():
    for sources in re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.M):
        assert all((DEPLOY.parent / source).exists() for source in sources.split())
    user, compiling = re.search(r"^USER (\d+).*^RUN motifwatch ([^\n]*)", DOCKERFILE, re.M | re.S).groups()
    assert user != "0"
    assert parse(shlex.split(compiling))["stay"] is False


def test_compose_mounts_its_settings_and_keeps_the_state():
    folder = DEPLOY / "compose"
    services = yaml.safe_load((folder / "compose.yaml").read_text())["services"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert all((folder / each.split(":")[0]).exists() for each in service["volumes"] if each[0] == ".")
    mounts = {each.split(":")[1]: each.split(":")[0] for each in services["motifwatch"]["volumes"]}
    settings = load_settings(folder / mounts[image_settings_file()])
    assert mounts[settings.service.state] == "state"
    assert f"://{settings.kafka.servers}," in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    (scrape,) = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]
    assert scrape["static_configs"] == [{"targets": [f"motifwatch:{settings.console.address[1]}"]}]
    assert settings.console.public_metrics


def test_kubernetes_runs_one_process_on_a_volume(tmp_path):
    objects = {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
    deployment = objects["Deployment"]["spec"]
    (container,) = deployment["template"]["spec"]["containers"]
    mounts = {each["name"]: Path(each["mountPath"]) for each in container["volumeMounts"]}
    file = Path(parse(container["args"])["config"])
    assert file.parent == mounts["settings"]
    # With the lines that are commented out, too.
    (tmp_path / file.name).write_text(objects["ConfigMap"]["data"][file.name].replace("# ", ""))
    settings = load_settings(tmp_path / file.name)
    assert (deployment["replicas"], deployment["strategy"]) == (1, {"type": "Recreate"})
    assert Path(settings.service.state).is_relative_to(mounts["state"])
    for secret in (settings.console.token, settings.kafka.password):
        assert Path(secret.removeprefix("file:")).parent == mounts["secrets"]
    assert settings.console.address == ("0.0.0.0", container["ports"][0]["containerPort"])


def test_in_kubernetes_changes_can_be_made_under_the_full_name_of_the_service(tmp_path, monkeypatch):
    objects = {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
    (tmp_path / "settings.toml").write_text(objects["ConfigMap"]["data"]["motifwatch.toml"])
    monkeypatch.setenv("MOTIFWATCH_TOKEN", "open-sesame")
    settings = replace(load_settings(tmp_path / "settings.toml").console, listen="127.0.0.1:0", token=None)
    name = objects["Service"]["metadata"]["name"]
    expected = {name: 202, f"{name}.aml.svc": 202, f"{name}.default.svc.cluster.local": 202}
    expected |= {f"{name}.a.b.svc": 403, f"{name}.aml.svc.evil.invalid": 403}
    with Store() as store, ConsoleServer(settings) as server, httpx.Client(trust_env=False) as client:
        server.start(store)
        for host, status in expected.items():
            headers = {"Host": f"{host}:8470", "Authorization": "Bearer open-sesame"}
            reply = client.post(f"{server.url}/api/flags", json={"account": "A"}, headers=headers, timeout=60)
            assert reply.status_code == status, host


def test_compose_keeps_its_secrets_from_one_shell_to_the_next(tmp_path):
    script = shutil.copy(DEPLOY / "compose" / "make-secrets.sh", tmp_path)
    kept = []
    for exported in ("from-before", "another"):
        subprocess.run([script], check=True, env={"PATH": os.environ["PATH"], "GRAFANA_PASSWORD": exported})
        kept.append(dict(re.findall(r"(\w+)='(.+)'", (tmp_path / ".env").read_text())))
    assert kept[0] == kept[1]
    assert kept[0].keys() == set(re.findall(r"\$\{(\w+)", (DEPLOY / "compose" / "compose.yaml").read_text()))
    assert (kept[0]["GRAFANA_PASSWORD"], len(kept[0]["MOTIFWATCH_TOKEN"])) == ("from-before", 48)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0


def test_the_unit_keeps_the_state_where_systemd_lets_it_write():
    unit = dict(re.findall(r"^(\w+)=(.*)", (DEPLOY / "motifwatch.service").read_text(), re.M))
    assert str(parse(shlex.split(unit["ExecStart"])[1:])["state"]) == f"%S/{unit['StateDirectory']}"
    assert unit["Environment"] == f"MOTIFWATCH_CACHE=%C/{unit['CacheDirectory']}"
