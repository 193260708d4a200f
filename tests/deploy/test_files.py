"""All that can be checked of the deployment without a Docker engine or a Grafana server."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.deploy.tools import tool

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = ROOT / "docker-compose.yml"
SECRETS = (
    "POSTGRES_PASSWORD",
    "GRAFANA_PASSWORD",
    "PULSEFEED_OPERATOR_TOKEN",
    "PULSEFEED_ROBOT_TOKEN",
    "PULSEFEED_VIEWER_TOKEN",
)


def output_of(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def compose_config(secrets, folder):
    (folder / ".env").write_text("".join(f"{name}=secret\n" for name in secrets))
    command = [tool("docker-compose"), "--env-file", folder / ".env", "--file", COMPOSE]
    return subprocess.run(
        [*command, "--profile", "simulation", "config"],
        env={"PATH": os.environ["PATH"]},
        capture_output=True,
        text=True,
        check=False,
    )


def test_the_dockerfile_passes_hadolint():
    output_of(tool("hadolint"), "--failure-threshold", "style", ROOT / "Dockerfile")


def test_all_that_the_dockerfile_copies_exists_and_is_not_ignored():
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (ROOT / "Dockerfile").read_text(), re.M)
    copied = {source for sources in copies for source in sources.split()}
    assert copied == set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / source).exists() for source in copied)


def test_the_compose_file_follows_the_compose_specification():
    output_of(tool("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", COMPOSE)


def test_compose_publishes_ports_on_loopback_alone_and_mounts_what_exists(tmp_path):
    done = compose_config(SECRETS, tmp_path)
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    assert set(services) == {"pulsefeed", "postgres", "prometheus", "grafana", "robot"}
    ports = [str(port) for service in services.values() for port in service.get("ports", ())]
    assert len(ports) == 4
    assert all("127.0.0.1" in port for port in ports)
    mounted = re.findall(r"\./(deploy/[\w/]+):", COMPOSE.read_text())
    assert len(mounted) == 3
    assert all((ROOT / folder).is_dir() for folder in mounted)


@pytest.mark.parametrize("missing", SECRETS)
def test_compose_has_no_default_for_a_secret(missing, tmp_path):
    done = compose_config(set(SECRETS) - {missing}, tmp_path)
    assert done.returncode != 0
    assert "set it in .env" in done.stderr


def test_prometheus_accepts_its_configuration_and_rules():
    promtool = tool("promtool")
    output_of(promtool, "check", "config", "--syntax-only", DEPLOY / "prometheus/prometheus.yml")
    output_of(promtool, "check", "rules", DEPLOY / "prometheus/alerts.yml")


def test_every_alert_fires_in_a_case_and_the_cases_pass():
    cases_file = DEPLOY / "prometheus/alerts.test.yml"
    groups = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    tests = yaml.safe_load(cases_file.read_text())["tests"]
    fired = {c["alertname"] for t in tests for c in t["alert_rule_test"] if c.get("exp_alerts")}
    assert fired == {rule["alert"] for group in groups for rule in group["rules"]}
    output_of(tool("promtool"), "test", "rules", cases_file)


@pytest.mark.parametrize("name", ["plate", "reactor", "service"])
def test_a_dashboard_uses_the_provisioned_source_and_no_panel_covers_another(name):
    provisioned = DEPLOY / "grafana/provisioning/datasources/prometheus.yml"
    (source,) = yaml.safe_load(provisioned.read_text())["datasources"]
    panels = json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_text())["panels"]
    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}
    cells = [
        (x, y)
        for box in (panel["gridPos"] for panel in panels)
        for x in range(box["x"], box["x"] + box["w"])
        for y in range(box["y"], box["y"] + box["h"])
    ]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23


def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    analyze = tool("systemd-analyze")
    unit = (DEPLOY / "systemd/pulsefeed.service").read_text()
    here = tmp_path / "pulsefeed.service"  # the program must exist
    here.write_text(unit.replace("/opt/pulsefeed/bin", str(Path(sys.executable).parent)))
    assert "pulsefeed" not in output_of(analyze, "verify", here)  # it only warns of a wrong key
